package test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/service/admin/moves"
)

// SORT compares words only up to a NUL, so no two words may be the same up to there.
// In a template, K is a key with the line's hash tag, A any key, N a small number, D a database, and W a word.
const templates = `GET A|SET A W|SET A N|SET A W NX GET|SETNX A W|GETSET A W|GETDEL A|GETEX A PERSIST|APPEND A W|STRLEN A|SETRANGE A 2 W|GETRANGE A N N|INCR A|DECRBY A N|INCRBYFLOAT A 1.5
MGET A A A|MSET A W A W|MSET A W A|MSETNX K W K W|DEL A A|UNLINK A|EXISTS A A A|TOUCH A A|TYPE A|EXPIRE A 100000|PERSIST A|EXPIREAT A 4000000000|EXPIREAT A 1|RENAME K K|RENAMENX K K|COPY K K REPLACE
SETBIT A 9 1|GETBIT A 9|BITCOUNT A|BITPOS A 1|BITOP XOR K K K|BITFIELD A INCRBY u4 0 N|LCS K K|OBJECT REFCOUNT A|GET|INCR A A|SET A W EX|PING|PING W|ECHO W|SELECT 0
HSET A W W W N|HGET A W|HGETALL A|HMGET A W W|HDEL A W|HINCRBY A W N|HKEYS A|HLEN A|HSCAN A 0|HEXISTS A W|HINCRBYFLOAT A W 0.5
LPUSH A W N|RPUSH A N|LPOP A|RPOP A 2|LRANGE A 0 -1|LINDEX A N|LSET A N W|LTRIM A 0 5|LPOS A W|LMOVE K K LEFT RIGHT|RPOPLPUSH K K|LMPOP 2 K K LEFT|SORT A ALPHA LIMIT 0 9|SORT K ALPHA STORE K
SADD A N N|SREM A N|SMEMBERS A|SISMEMBER A N|SMISMEMBER A N N|SCARD A|SMOVE K K N|SINTERCARD 2 K K|SUNIONSTORE K K K|SINTER K K|SDIFFSTORE K K K
ZADD A N W 2.5 W|ZINCRBY A N W|ZSCORE A W|ZMSCORE A W W|ZRANGE A 0 -1 WITHSCORES|ZPOPMIN A|ZRANK A W|ZCOUNT A -inf N|ZUNIONSTORE K 2 K K|ZINTER 2 K K WITHSCORES|ZRANGESTORE K K 0 1|ZMPOP 1 K MAX|ZUNION 9 K
PFADD A W|PFCOUNT K K|PFMERGE K K|GEOADD A 13.3 38.1 W|GEOPOS A W|GEODIST A W W|GEORADIUS K 13 38 99 km STORE K|GEOSEARCH A FROMLONLAT 13 38 BYRADIUS 99 km ASC
XADD A 5-* W W|XLEN A|XRANGE A - +|XREAD COUNT 2 STREAMS K K 0 0|XGROUP CREATE A g 0|XREADGROUP GROUP g c STREAMS K >|XACK A g 5-0|XTRIM A MAXLEN 2
EVAL return{KEYS[1],ARGV[1],1,{true}} 1 K W|EVAL return(redis.pcall('HGETALL',KEYS[2])) 2 K K|EVAL_RO return(redis.call('EXISTS',KEYS[1])) 1 K
RENAME A A|RENAMENX A A|COPY A A|COPY A A DB D REPLACE|MOVE A D|SMOVE A A N|SUNIONSTORE A A A|SINTERSTORE A A A|SDIFFSTORE A A A|SINTERCARD 2 A A|SUNION A A|SDIFF A A|ZUNIONSTORE A 2 A A|ZUNION 2 A A WITHSCORES|BITOP OR A A A|PFCOUNT A A|LCS A A|SORT A ALPHA STORE A
SELECT D|DBSIZE|KEYS ?[0-3]}*|SCAN 0 COUNT 1000|SCAN 0 MATCH *:1 TYPE string COUNT 1000|EXPIRETIME A`

var (
	// A watch covers only what one shard can run.
	beyondAWatch = regexp.MustCompile(`^(SELECT|MOVE|DBSIZE|KEYS|SCAN)`)
	// Redis gives these in the order of a hash table, which differs from server to server.
	unordered = regexp.MustCompile(`(?m)^(KEYS|SCAN|SUNION|SDIFF|SINTER) `)
)

// inOneOrder sorts the words of a reply.
func inOneOrder(reply string) string {
	return strings.Join(slices.Sorted(strings.SplitSeq(reply, " ")), " ")
}

// randomCommands returns a command or a transaction. During a move, a watch would rightly fail for the move's sake.
func randomCommands(rnd *rand.Rand, moving bool) []string {
	all := strings.FieldsFunc(templates, func(r rune) bool { return r == '|' || r == '\n' })
	tag, inTransaction, watched := rnd.IntN(8), rnd.IntN(8) == 0, rnd.IntN(3) == 0 && !moving
	one := func() string {
		words := strings.Split(all[rnd.IntN(len(all))], " ")
		for i, word := range words {
			switch {
			case word == "K" || word == "A" && inTransaction && watched:
				words[i] = fmt.Sprintf("{%d}:%d", tag, rnd.IntN(4))
			case word == "A":
				words[i] = fmt.Sprintf("{%d}:%d", rnd.IntN(8), rnd.IntN(4))
			case word == "N":
				words[i] = fmt.Sprint(rnd.IntN(7) - 2)
			case word == "D":
				words[i] = fmt.Sprint(rnd.IntN(2))
			case word == "W":
				words[i] = []string{"a", "b", "", "\xff\x00\r\n", "7"}[rnd.IntN(5)]
			}
		}
		return strings.Join(words, " ")
	}
	if rnd.IntN(600) == 0 {
		return []string{[]string{"FLUSHDB", "FLUSHALL"}[rnd.IntN(2)]}
	}
	if !inTransaction {
		return []string{one()}
	}

	pick := func() string {
		for {
			if command := one(); !watched || !beyondAWatch.MatchString(command) {
				return command
			}
		}
	}
	commands := []string{"MULTI"}
	if watched {
		commands = []string{fmt.Sprintf("WATCH {%d}:0 {%[1]d}:1", tag), pick(), "MULTI"}
	}
	for range rnd.IntN(5) {
		commands = append(commands, pick())
	}
	return append(commands, []string{"EXEC", "EXEC", "EXEC", "DISCARD"}[rnd.IntN(4)])
}

func TestTheProxyRepliesAsOneRedisDoes(t *testing.T) {
	r := bare(t, testenv.Options{})
	s := r.shards(5)
	r.setUp(kvTable, kvFamilies, s[:3]...)
	addr := r.Proxy()
	proxy, plain := r.Dial(addr), r.Dial(s[4].Addr)
	compared, refused, differed := 0, 0, 0
	for seed, version := range []string{"2", "3", "3", "2"} {
		proxy.Want("HELLO "+version, "…")
		plain.Want("HELLO "+version, "…")
		var resize moves.Move
		if seed == 2 {
			resize = r.Submit(add(s[3]))
		}
		for rnd, n := rand.New(rand.NewPCG(uint64(seed), 0)), 0; n < 150; n++ {
			var commands []string
			for range 1 + rnd.IntN(40) {
				commands = append(commands, randomCommands(rnd, seed == 2)...)
			}
			proxy.Send(commands...)
			plain.Send(commands...)
			var queued string
			for _, command := range commands {
				got, want := proxy.Next(), plain.Next()
				queued += command + "\n"
				sent := queued
				if unordered.MatchString(sent) {
					got, want = inOneOrder(got), inOneOrder(want)
				}
				if want != "+QUEUED" {
					queued = ""
				}
				compared++
				if got != want {
					differed++
					t.Errorf("seed %d, RESP%s: %q gave %q, and in Redis %q", seed, version, sent, got, want)
				}
				if differed == 10 {
					t.FailNow()
				}
				if got[0] == '-' {
					refused++
				}
			}
		}
		if seed == 2 {
			r.Wait(resize)
			proxy.Want("STOKER.SYNC", "+OK")
		}
	}
	t.Logf("%d replies were the same, %d of them errors", compared, refused)
	if refused > compared*2/3 {
		t.Error("too few commands did anything")
	}

	// The proxy's table agrees with the server's own, for each command that the server has.
	client := redis.NewClient(&redis.Options{Addr: addr})
	defer func() { _ = client.Close() }()
	ours, err := client.Command(r.Ctx()).Result()
	r.Check(err)
	theirs, err := s[4].Redis.Command(r.Ctx()).Result()
	r.Check(err)
	for name, c := range theirs {
		switch our := ours[strings.ToLower(name)]; {
		case name == "clusterscan": // its cursor counts as a key
		case our == nil && c.FirstKeyPos == 1 && c.LastKeyPos == 1 && !slices.ContainsFunc(c.Flags, func(f string) bool { return f == "pubsub" || f == "admin" || f == "asking" }):
			t.Errorf("the proxy lacks %s", name)
		case our == nil || slices.Contains(our.Flags, "fast") || strings.HasPrefix(name, "eval"):
		case our.Arity != c.Arity && our.Arity != -c.Arity || our.FirstKeyPos != c.FirstKeyPos || our.LastKeyPos != c.LastKeyPos || our.StepCount != c.StepCount || our.ReadOnly && slices.Contains(c.Flags, "write"):
			t.Errorf("the proxy has %+v, and Redis %+v", our, c)
		}
	}
}
