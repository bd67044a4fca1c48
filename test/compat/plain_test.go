package compat

import (
	"fmt"
	"time"
)

// plainType has the commands that write and read a key of one Redis type. The key goes after the first word.
type plainType struct {
	name        string
	write, read []any
}

var plainTypes = []plainType{
	{"string", []any{"SET", "\xff\x00 bytes"}, []any{"GET"}},
	{"hash", []any{"HSET", "user", "ann", "visits", 3}, []any{"HMGET", "user", "visits"}},
	{"list", []any{"RPUSH", "c", "a", "b"}, []any{"LRANGE", 0, -1}},
	{"set", []any{"SADD", "x", "y"}, []any{"SMISMEMBER", "x", "y", "z"}},
	{"zset", []any{"ZADD", 1.5, "low", 7, "high"}, []any{"ZRANGE", 0, -1, "WITHSCORES"}},
	{"stream", []any{"XADD", "5-1", "field", "value"}, []any{"XRANGE", "-", "+"}},
}

// plainKey is a key that no family matches, so Redis has the only copy.
type plainKey struct {
	plainType
	key   string
	value string
	// end is when it expires, in seconds since 1970, or -1 for never.
	end int64
}

func (p proxyReader) run(command []any, key string) string {
	p.d.t.Helper()
	reply, err := p.redis.Do(p.d.ctx(), append([]any{command[0], key}, command[1:]...)...).Result()
	if err != nil {
		p.d.t.Fatalf("%s %s through %s: %v", command[0], key, p, err)
	}
	return fmt.Sprintf("%#v", reply)
}

// writePlainKeys writes keys of every type. Every other one has a TTL, each of another length.
func (p proxyReader) writePlainKeys() []plainKey {
	p.d.t.Helper()
	var written []plainKey
	for number := range 30 {
		for _, kind := range plainTypes {
			plain := plainKey{plainType: kind, key: fmt.Sprintf("plain-%s-%d", kind.name, number), end: -1}
			p.run(kind.write, plain.key)
			if number%2 == 1 {
				plain.end = time.Now().Add(time.Duration(number) * time.Hour).Unix()
				p.run([]any{"EXPIREAT", plain.end}, plain.key)
			}
			plain.value = p.run(kind.read, plain.key)
			written = append(written, plain)
		}
	}
	return written
}

// wantPlainKeys checks the type, value and end of each key. While a move drains, this also moves them.
func (p proxyReader) wantPlainKeys(when string, keys []plainKey) {
	p.d.t.Helper()
	for _, want := range keys {
		kind, err := p.redis.Type(p.d.ctx(), want.key).Result()
		check(p.d.t, err)
		if kind != want.name {
			p.d.t.Fatalf("%s, %s is lost: %s gives the type %s", when, want.key, p, kind)
		}
		if value := p.run(want.read, want.key); value != want.value {
			p.d.t.Fatalf("%s, %s gives %s for %s, want %s", when, p, value, want.key, want.value)
		}

		// A move carries the time that is left, so it shifts the end by as long as the copy took.
		end, err := p.redis.Do(p.d.ctx(), "EXPIRETIME", want.key).Int64()
		check(p.d.t, err)
		if shift := time.Duration(end-want.end) * time.Second; shift.Abs() > patience {
			p.d.t.Fatalf("%s, %s gives the end %d for %s, want %d", when, p, end, want.key, want.end)
		}
	}
}

// countOn returns how many of the keys lie on a shard's own server.
func (d *deployment) countOn(shard string, keys []plainKey) int {
	d.t.Helper()
	var names []string
	for _, plain := range keys {
		names = append(names, plain.key)
	}
	count, err := d.shards[shard].Exists(d.ctx(), names...).Result()
	check(d.t, err)
	return int(count)
}
