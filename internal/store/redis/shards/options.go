package shards

import "github.com/stokercache/stoker/internal/base/env"

// OptionsOf returns the options for every shard that the variables give.
func OptionsOf(e env.Env) Options {
	return Options{Username: e.RedisUser, Password: e.RedisPass, SentinelPassword: e.SentinelPass, Timeout: e.RedisTimeout, TLS: e.RedisTLS.Loaded()}
}
