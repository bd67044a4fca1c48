package command

import (
	"slices"
	"strconv"
	"strings"
)

// table is every command that the proxy serves. A row gives what its commands have in common, and then
// each one's name and arity.
var table = slices.Concat(
	split("Keys", Reads, allKeys, Sum, "exists -2, touch -2"),
	split("Keys", Deletes, allKeys, Sum, "del -2, unlink -2"),
	whole("Keys", Reads, oneKey, "type 2, ttl 2, pttl 2, expiretime 2, pexpiretime 2, dump 2"),
	whole("Keys", Writes, oneKey, "expire -3, pexpire -3, expireat -3, pexpireat -3, persist 2, restore -4"),
	stepped("Keys", Writes, twoKeys, Renaming, "rename 3, renamenx 3"),
	stepped("Keys", Writes, oneKey, Renaming, "move 3"),
	stepped("Keys", Writes, twoKeys, OnLast, "copy -3"),
	stepped("Keys", Writes, oneKey.and(sortKeys), OnLast, "sort -2"),
	whole("Keys", Reads, oneKey.and(sortKeys), "sort_ro -2"),
	whole("Keys", Reads, subcommands("encoding", "freq", "idletime", "refcount"), "object -2"),
	whole("Keys", Reads, subcommands("usage"), "memory -2"),

	split("Strings", Reads, allKeys, List, "mget -2"),
	split("Strings", Writes, pairs, AllOK, "mset -3"),
	whole("Strings", Writes, pairs, "msetnx -3"),
	whole("Strings", Reads, oneKey,
		"get 2, strlen 2, getrange 4, substr 4, getbit 3, bitcount -2, bitpos -3, bitfield_ro -2, digest 2"),
	whole("Strings", Writes, oneKey,
		"set -3, setex 4, psetex 4, setnx 3, getset 3, getdel 2, getex -2, append 3, setrange 4, incr 2, decr 2, "+
			"incrby 3, decrby 3, incrbyfloat 3, setbit 4, bitfield -2, delex -2, delifeq 3, increx -2"),
	stepped("Strings", Reads, twoKeys, OnFirst, "lcs -3"),
	stepped("Strings", Writes, keySpec{first: 2, last: -1, step: 1}, OnFirst, "bitop -4"),

	whole("Hashes", Reads, oneKey,
		"hget 3, hmget -3, hgetall 2, hkeys 2, hvals 2, hlen 2, hexists 3, hstrlen 3, hrandfield -2, hscan -3, "+
			"httl -5, hpttl -5, hexpiretime -5, hpexpiretime -5"),
	whole("Hashes", Writes, oneKey,
		"hset -4, hmset -4, hsetnx 4, hdel -3, hincrby 4, hincrbyfloat 4, hexpire -6, hpexpire -6, hexpireat -6, "+
			"hpexpireat -6, hpersist -5, hgetdel -5, hgetex -5, hsetex -6"),

	whole("Lists", Reads, oneKey, "llen 2, lindex 3, lrange 4, lpos -3"),
	whole("Lists", Writes, oneKey,
		"lpush -3, rpush -3, lpushx -3, rpushx -3, lpop -2, rpop -2, linsert 5, lrem 4, lset 4, ltrim 4"),
	whole("Lists", Writes, twoKeys, "rpoplpush 3, lmove 5"),
	whole("Lists", Writes, counted(1), "lmpop -4"),

	whole("Sets", Reads, oneKey, "scard 2, sismember 3, smismember -3, smembers 2, srandmember -2, sscan -3"),
	whole("Sets", Writes, oneKey, "sadd -3, srem -3, spop -2"),
	stepped("Sets", Reads, allKeys, OnFirst, "sdiff -2, sinter -2, sunion -2"),
	stepped("Sets", Writes, allKeys, OnFirst, "sdiffstore -3, sinterstore -3, sunionstore -3"),
	stepped("Sets", Reads, counted(1), OnFirst, "sintercard -3"),
	stepped("Sets", Writes, twoKeys, MovingMember, "smove 4"),

	whole("Sorted sets", Reads, oneKey,
		"zcard 2, zcount 4, zlexcount 4, zscore 3, zmscore -3, zrank -3, zrevrank -3, zrandmember -2, zscan -3, "+
			"zrange -4, zrevrange -4, zrangebyscore -4, zrevrangebyscore -4, zrangebylex -4, zrevrangebylex -4"),
	whole("Sorted sets", Writes, oneKey,
		"zadd -4, zincrby 4, zrem -3, zpopmin -2, zpopmax -2, zremrangebyrank 4, zremrangebyscore 4, "+
			"zremrangebylex 4"),
	stepped("Sorted sets", Writes, twoKeys, OnFirst, "zrangestore -5"),
	stepped("Sorted sets", Reads, counted(1), OnFirst, "zdiff -3, zinter -3, zunion -3, zintercard -3"),
	stepped("Sorted sets", Writes, oneKey.and(countedKeys(2)), OnFirst, "zdiffstore -4, zinterstore -4, zunionstore -4"),
	whole("Sorted sets", Writes, counted(1), "zmpop -4"),

	whole("HyperLogLog", Writes, oneKey, "pfadd -2"),
	stepped("HyperLogLog", Reads, allKeys, OnFirst, "pfcount -2"),
	stepped("HyperLogLog", Writes, allKeys, OnFirst, "pfmerge -2"),

	whole("Geo", Reads, oneKey, "geodist -4, geohash -2, geopos -2, geosearch -7, georadius_ro -6, georadiusbymember_ro -5"),
	whole("Geo", Writes, oneKey, "geoadd -5"),
	stepped("Geo", Writes, twoKeys, OnFirst, "geosearchstore -8"),
	stepped("Geo", Writes, radius(6), OnLast, "georadius -6"),
	stepped("Geo", Writes, radius(5), OnLast, "georadiusbymember -5"),

	whole("Streams", Reads, oneKey, "xlen 2, xrange -4, xrevrange -4, xpending -3"),
	whole("Streams", Writes, oneKey,
		"xadd -5, xdel -3, xtrim -4, xack -4, xclaim -6, xautoclaim -6, xsetid -3, xackdel -6, xdelex -5, xnack -7, "+
			"xcfgset -2, xidmprecord 5"),
	whole("Streams", Reads, keySpec{more: streamKeys}, "xread -4"),
	whole("Streams", Writes, keySpec{more: streamKeys}, "xreadgroup -7"),
	whole("Streams", Reads, subcommands("consumers", "groups", "stream"), "xinfo -2"),
	whole("Streams", Writes, subcommands("create", "createconsumer", "delconsumer", "destroy", "setid"), "xgroup -2"),

	whole("Arrays", Reads, oneKey,
		"arcount 2, arget 3, argetrange 4, argrep -6, arinfo -2, arlastitems -3, arlen 2, armget -3, arnext 2, arop -5, arscan -4"),
	whole("Arrays", Writes, oneKey, "ardel -3, ardelrange -4, arinsert -3, armset -4, arring -4, arseek 3, arset -4"),

	whole("Vector sets", Reads, oneKey,
		"vcard 2, vdim 2, vemb -3, vgetattr 3, vinfo 2, vismember 3, vlinks -3, vrandmember -2, vrange -4, vsim -4"),
	whole("Vector sets", Writes, oneKey, "vadd -5, vrem 3, vsetattr 4"),

	whole("Scripts", Writes, counted(2), "eval -3, evalsha -3"),
	whole("Scripts", Reads, counted(2), "eval_ro -3, evalsha_ro -3"),

	local("hello -1, auth -2, ping -1, echo 2, select 2, config -2, client -2, info -1, lolwut -1, time 1, command -1"),
	local("script -2, multi 1, exec 1, discard 1, unwatch 1, reset 1, quit -1, stoker.sync 1"),
	row(Command{group: localGroup, Local: true, keys: allKeys}, "watch -2"),
	row(Command{group: "All keys", Local: true}, "scan -2, keys 2, dbsize 1, randomkey 1, flushdb -1, flushall -1"),
)

const localGroup = "Answered by the proxy"

// forQueues is the commands that block or that carry messages, which the proxy does not serve.
var forQueues = strings.Fields("blpop brpop brpoplpush blmove blmpop bzpopmin bzpopmax bzmpop " +
	"subscribe unsubscribe psubscribe punsubscribe ssubscribe sunsubscribe publish spublish pubsub")

// whole returns commands that go to one shard as they are.
func whole(group string, effect Effect, keys keySpec, names string) []*Command {
	return row(Command{group: group, Effect: effect, keys: keys, Merge: Whole}, names)
}

// stepped returns commands that go to one shard as they are if their keys are inseparable, and otherwise run in steps.
func stepped(group string, effect Effect, keys keySpec, across Across, names string) []*Command {
	return row(Command{group: group, Effect: effect, keys: keys, Merge: Whole, Across: across}, names)
}

// split returns commands whose keys may lie on any shards.
func split(group string, effect Effect, keys keySpec, merge Merge, names string) []*Command {
	return row(Command{group: group, Effect: effect, keys: keys, Merge: merge}, names)
}

// local returns commands that the proxy answers itself.
func local(names string) []*Command {
	return row(Command{group: localGroup, Local: true}, names)
}

// row returns a copy of like for each name and arity in a list such as "get 2, set -3".
func row(like Command, names string) []*Command {
	var commands []*Command
	for entry := range strings.SplitSeq(names, ", ") {
		name, arity, _ := strings.Cut(entry, " ")
		c := like
		c.Name = name
		c.arity, _ = strconv.Atoi(arity) // a test finds an arity that is no number
		commands = append(commands, &c)
	}
	return commands
}
