package testenv

import (
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv/redisgate"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

// Shard is a Redis server for a deployment.
type Shard struct {
	topology.Node
	Server *local.Server
	// Redis calls the server directly.
	Redis *redis.Client
	// Gate is at the shard's address if it was made by GatedShard.
	Gate *redisgate.Gate
	d    *Deployment
}

// Shard starts a server, which is not in the ring yet.
func (d *Deployment) Shard(id string, args ...string) *Shard {
	d.T.Helper()
	return d.shardOn(id, testserver.Redis(d.T, args...))
}

func (d *Deployment) shardOn(id string, server *local.Server) *Shard {
	s := &Shard{Node: topology.Node{ID: id, Addr: server.Addr}, Server: server, d: d}
	s.Redis = redis.NewClient(&redis.Options{Addr: server.Addr, Password: d.Env.RedisPass, ReadTimeout: Patience})
	d.T.Cleanup(func() { _ = s.Redis.Close() })
	return s
}

// SecureShard starts a server whose address wants TLS, a client's certificate, and a user of the ACL file at path.
func (d *Deployment) SecureShard(id string, pki testserver.PKI, path, password string) *Shard {
	d.T.Helper()
	users, err := os.ReadFile(path)
	d.Check(err)
	acl := filepath.Join(d.T.TempDir(), "users.acl")
	d.Check(os.WriteFile(acl, []byte(strings.ReplaceAll(string(users), "PASSWORD", password)), 0o600))

	addr := d.freeAddr()
	s := d.LocalShard(id, "--aclfile", acl, "--tls-port", local.Port(addr),
		"--tls-cert-file", pki.Pair, "--tls-key-file", pki.Pair, "--tls-ca-cert-file", pki.CA)
	s.Addr = addr
	return s
}

// GatedShard is Shard behind a Gate.
func (d *Deployment) GatedShard(id string, args ...string) *Shard {
	d.T.Helper()
	return d.Shard(id, args...).Gated()
}

// Gated puts a Gate at the shard's address.
func (s *Shard) Gated() *Shard {
	s.Gate = redisgate.New(s.d.T, s.Addr, Patience)
	s.Addr = s.Gate.Addr()
	return s
}

// Value returns what redis-cli GET would show, or "" if the key holds no string.
func (s *Shard) Value(key string) string {
	s.d.T.Helper()
	values, err := s.Redis.MGet(context.Background(), key).Result()
	s.d.Check(err)
	text, _ := values[0].(string)
	return text
}

// Keys returns the number of keys besides the marker.
func (s *Shard) Keys() int64 {
	s.d.T.Helper()
	n, err := s.Redis.DBSize(context.Background()).Result()
	s.d.Check(err)
	return n - s.Redis.Exists(context.Background(), "stoker:shard").Val()
}

// Request returns a request that names the shards.
func Request(kind move.Kind, all ...*Shard) move.Request {
	r := move.Request{Kind: kind}
	for _, s := range all {
		r.Shards = append(r.Shards, move.Shard{ID: s.ID, Addr: s.Addr})
	}
	return r
}
