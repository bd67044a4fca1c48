package testenv

import (
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

type Gate = redisgate.Gate
type Block = redisgate.Block
type Command = redisgate.Command
type PKI = testserver.PKI

var Is = redisgate.Is
var NewPKI = testserver.NewPKI
var Postgres = testserver.Postgres
var LocalPostgres = testserver.LocalPostgres
var SecurePostgres = testserver.SecurePostgres
var Kafka = testserver.Kafka
var SecureKafka = testserver.SecureKafka
var Redis = testserver.Redis
var Data = testserver.Data
var Tool = testserver.Tool
