package shards

import (
	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/internal/format/shardfeed"
	"github.com/stokercache/stoker/internal/store/redis/cluster"
	"github.com/stokercache/stoker/internal/store/redis/leases"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/repairs"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

type Call = plainkeys.Call
type Effect = plainkeys.Effect
type Failures = shardconn.Failures
type Notice = shardfeed.Notice
type Replay = repairs.Replay
type Reset = trust.Reset

const Reads = plainkeys.Reads
const Writes = plainkeys.Writes
const Deletes = plainkeys.Deletes
const BatchKeys = shardconn.BatchKeys
const Join = trust.Join
const Wipe = trust.Wipe
const Repair = trust.Repair
const Adopt = trust.Adopt

var ErrFenced = shardconn.ErrFenced
var ErrUntrusted = shardconn.ErrUntrusted
var ErrUnavailable = shardconn.ErrUnavailable
var ErrNotEmpty = shardconn.ErrNotEmpty
var ErrFull = shardconn.ErrFull
var ErrInDoubt = shardconn.ErrInDoubt
var ErrLeaseLost = shardconn.ErrLeaseLost
var NewToken = leases.NewToken
var NewYieldingToken = leases.NewYieldingToken
var Slot = cluster.Slot
