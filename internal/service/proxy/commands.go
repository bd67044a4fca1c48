package proxy

import (
	"strconv"
	"strings"

	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// command is what the proxy knows of one command.
type command struct {
	name, group string
	arity       int // as Redis counts it: negative for a minimum
	effect      shards.Effect
	keys        keySpec
	// merge is set if its keys may lie on any shards.
	merge merge
	// local is set if the proxy answers it.
	local func(*session, [][]byte) []byte
}

// merge says how the replies for each key make the command's.
type merge int

const (
	whole merge = iota
	list
	sum
	allOK
)

func (c *command) accepts(args int) bool { return args == c.arity || c.arity < 0 && args >= -c.arity }

const (
	reads   = shards.Reads
	writes  = shards.Writes
	deletes = shards.Deletes
)

// forwarded lists commands with their arity.
var forwarded = []struct {
	group  string
	effect shards.Effect
	keys   keySpec
	merge  merge
	names  string
}{
	{"Keys", reads, allKeys, sum, "exists -2 touch -2"},
	{"Keys", deletes, allKeys, sum, "del -2 unlink -2"},
	{"Keys", reads, oneKey, whole, "type 2 ttl 2 pttl 2 expiretime 2 pexpiretime 2 dump 2"},
	{"Keys", writes, oneKey, whole, "expire -3 pexpire -3 expireat -3 pexpireat -3 persist 2 restore -4"},
	{"Keys", writes, twoKeys, whole, "rename 3 renamenx 3"},
	{"Keys", writes, keySpec{1, 2, 1, copyKeys}, whole, "copy -3"},
	{"Keys", writes, keySpec{1, 1, 1, sortKeys}, whole, "sort -2"},
	{"Keys", reads, keySpec{1, 1, 1, sortKeys}, whole, "sort_ro -2"},
	{"Keys", reads, subcommands("encoding", "freq", "idletime", "refcount"), whole, "object -2"},
	{"Keys", reads, subcommands("usage"), whole, "memory -2"},

	{"Strings", reads, allKeys, list, "mget -2"},
	{"Strings", writes, pairs, allOK, "mset -3"},
	{"Strings", writes, pairs, whole, "msetnx -3"},
	{"Strings", reads, oneKey, whole, "get 2 strlen 2 getrange 4 substr 4 getbit 3 bitcount -2 bitpos -3 bitfield_ro -2"},
	{"Strings", writes, oneKey, whole, "set -3 setex 4 psetex 4 setnx 3 getset 3 getdel 2 getex -2 append 3 setrange 4 " +
		"incr 2 decr 2 incrby 3 decrby 3 incrbyfloat 3 setbit 4 bitfield -2"},
	{"Strings", reads, twoKeys, whole, "lcs -3"},
	{"Strings", writes, keySpec{2, -1, 1, nil}, whole, "bitop -4"},

	{"Hashes", reads, oneKey, whole, "hget 3 hmget -3 hgetall 2 hkeys 2 hvals 2 hlen 2 hexists 3 hstrlen 3 hrandfield -2 hscan -3 " +
		"httl -5 hpttl -5 hexpiretime -5 hpexpiretime -5"},
	{"Hashes", writes, oneKey, whole, "hset -4 hmset -4 hsetnx 4 hdel -3 hincrby 4 hincrbyfloat 4 " +
		"hexpire -6 hpexpire -6 hexpireat -6 hpexpireat -6 hpersist -5 hgetdel -5 hgetex -5 hsetex -6"},

	{"Lists", reads, oneKey, whole, "llen 2 lindex 3 lrange 4 lpos -3"},
	{"Lists", writes, oneKey, whole, "lpush -3 rpush -3 lpushx -3 rpushx -3 lpop -2 rpop -2 linsert 5 lrem 4 lset 4 ltrim 4"},
	{"Lists", writes, twoKeys, whole, "rpoplpush 3 lmove 5"},
	{"Lists", writes, counted(0, 1), whole, "lmpop -4"},

	{"Sets", reads, oneKey, whole, "scard 2 sismember 3 smismember -3 smembers 2 srandmember -2 sscan -3"},
	{"Sets", writes, oneKey, whole, "sadd -3 srem -3 spop -2"},
	{"Sets", reads, allKeys, whole, "sdiff -2 sinter -2 sunion -2"},
	{"Sets", writes, allKeys, whole, "sdiffstore -3 sinterstore -3 sunionstore -3"},
	{"Sets", reads, counted(0, 1), whole, "sintercard -3"},
	{"Sets", writes, twoKeys, whole, "smove 4"},

	{"Sorted sets", reads, oneKey, whole, "zcard 2 zcount 4 zlexcount 4 zscore 3 zmscore -3 zrank -3 zrevrank -3 zrandmember -2 zscan -3 " +
		"zrange -4 zrevrange -4 zrangebyscore -4 zrevrangebyscore -4 zrangebylex -4 zrevrangebylex -4"},
	{"Sorted sets", writes, oneKey, whole, "zadd -4 zincrby 4 zrem -3 zpopmin -2 zpopmax -2 zremrangebyrank 4 zremrangebyscore 4 zremrangebylex 4"},
	{"Sorted sets", writes, twoKeys, whole, "zrangestore -5"},
	{"Sorted sets", reads, counted(0, 1), whole, "zdiff -3 zinter -3 zunion -3 zintercard -3"},
	{"Sorted sets", writes, counted(1, 2), whole, "zdiffstore -4 zinterstore -4 zunionstore -4"},
	{"Sorted sets", writes, counted(0, 1), whole, "zmpop -4"},

	{"HyperLogLog", writes, oneKey, whole, "pfadd -2"},
	{"HyperLogLog", reads, allKeys, whole, "pfcount -2"},
	{"HyperLogLog", writes, allKeys, whole, "pfmerge -2"},

	{"Geo", reads, oneKey, whole, "geodist -4 geohash -2 geopos -2 geosearch -7 georadius_ro -6 georadiusbymember_ro -5"},
	{"Geo", writes, oneKey, whole, "geoadd -5"},
	{"Geo", writes, twoKeys, whole, "geosearchstore -8"},
	{"Geo", writes, radius(6), whole, "georadius -6"},
	{"Geo", writes, radius(5), whole, "georadiusbymember -5"},

	{"Streams", reads, oneKey, whole, "xlen 2 xrange -4 xrevrange -4 xpending -3"},
	{"Streams", writes, oneKey, whole, "xadd -5 xdel -3 xtrim -4 xack -4 xclaim -6 xautoclaim -6 xsetid -3"},
	{"Streams", reads, keySpec{more: streamKeys}, whole, "xread -4"},
	{"Streams", writes, keySpec{more: streamKeys}, whole, "xreadgroup -7"},
	{"Streams", reads, subcommands("consumers", "groups", "stream"), whole, "xinfo -2"},
	{"Streams", writes, subcommands("create", "createconsumer", "delconsumer", "destroy", "setid"), whole, "xgroup -2"},

	{"Scripts", writes, counted(0, 2), whole, "eval -3 evalsha -3 eval_ro -3 evalsha_ro -3"},
}

const localGroup = "Answered by the proxy"

var (
	commands []*command
	byName   = map[string]*command{}
)

// The table is made here because COMMAND, which is in it, reads it.
func init() {
	for _, row := range forwarded {
		for words := strings.Fields(row.names); len(words) > 0; words = words[2:] {
			arity, _ := strconv.Atoi(words[1])
			commands = append(commands, &command{name: words[0], group: row.group, arity: arity, effect: row.effect, keys: row.keys, merge: row.merge})
		}
	}
	for _, c := range []command{
		{name: "hello", arity: -1, local: (*session).hello},
		{name: "auth", arity: -2, local: (*session).auth},
		{name: "ping", arity: -1, local: (*session).ping},
		{name: "echo", arity: 2, local: (*session).ping},
		{name: "select", arity: 2, local: (*session).selectDB},
		{name: "move", arity: 3, local: (*session).move},
		{name: "client", arity: -2, local: (*session).client},
		{name: "info", arity: -1, local: (*session).info},
		{name: "lolwut", arity: -1, local: (*session).lolwut},
		{name: "time", arity: 1, local: (*session).time},
		{name: "command", arity: -1, local: (*session).command},
		{name: "script", arity: -2, local: (*session).script},
		{name: "multi", arity: 1, local: (*session).multi},
		{name: "exec", arity: 1, local: (*session).exec},
		{name: "discard", arity: 1, local: (*session).discard},
		{name: "unwatch", arity: 1, local: (*session).unwatch},
		{name: "reset", arity: 1, local: (*session).reset},
		{name: "quit", arity: -1, local: (*session).quit},
		{name: "stoker.sync", arity: 1, local: (*session).sync},
	} {
		c.group = localGroup
		commands = append(commands, &c)
	}
	for _, c := range commands {
		byName[c.name] = c
	}
}

// lookUp returns nil for a command that the proxy does not serve.
func lookUp(name []byte) *command {
	var lower [24]byte
	if len(name) > len(lower) {
		return nil
	}
	for i, c := range name {
		if lower[i] = c; 'A' <= c && c <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return byName[string(lower[:len(name)])]
}
