package command

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/format/resp"
)

func argsOf(line string) [][]byte { return resp.NewRequest(strings.Split(line, " ")...).Args }

func TestEveryCommandHasAnArityAndIsFoundByItsName(t *testing.T) {
	for _, c := range All() {
		if c.arity == 0 {
			t.Errorf("%q has no arity", c.Name)
		}
		if LookUp([]byte(strings.ToUpper(c.Name))) != c {
			t.Errorf("%q is not found, or is in the table twice", c.Name)
		}
	}
	for _, name := range []string{"", "blpop", "get\x00", strings.Repeat("a", 25)} {
		if LookUp([]byte(name)) != nil {
			t.Errorf("%q is found", name)
		}
	}
}

func TestLookUpDoesNotAllocate(t *testing.T) {
	name := []byte("ZREVRANGEBYSCORE")
	if allocs := testing.AllocsPerRun(10, func() { LookUp(name) }); allocs != 0 {
		t.Errorf("it made %v allocations", allocs)
	}
}

func TestACommandForOneOfItsKeys(t *testing.T) {
	for line, want := range map[string]string{"MGET a b c": "[MGET b]", "MSET a 1 b 2 c 3": "[MSET b 2]"} {
		args := argsOf(line)
		if got := fmt.Sprintf("%s", LookUp(args[0]).ForKey(args, 1)); got != want {
			t.Errorf("%q gave %s, want %s", line, got, want)
		}
	}
}

func TestParseSet(t *testing.T) {
	for line, want := range map[string]string{
		"SET k v":                        "k=v 0s false",
		"SET k v nx PX 1500":             "k=v 1.5s true",
		"SET k v EX 9223372036854775807": "k=v 1281023h53m38s false",
		"SETEX k 60 v":                   "k=v 1m0s false",
		"PSETEX k 60 v":                  "k=v 60ms false",
		"SET k v EXAT 1060":              "k=v 1m0s false",
		"SET k v PXAT 5":                 "k=v 1ms false",
		"SETNX k v":                      "k=v 0s true",
		"SETEX k 0 v":                    "invalid expire time",
		"SET k v EX soon":                "invalid expire time",
		"SET k v EX":                     "not 'EX'",
		"SET k v EX 1 PX 1":              "not 'PX'",
		"SET k v XX":                     "not 'XX'",
	} {
		args := argsOf(line)
		set, err := LookUp(args[0]).ParseSet(args, time.Unix(1000, 0))
		got := fmt.Sprintf("%s=%s %v %v", set.Key, set.Value, set.TTL, set.IfMissing)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q gave %s, want %s", line, got, want)
		}
	}
}

func TestKeysInOddPlaces(t *testing.T) {
	for line, want := range map[string]string{
		"ZUNIONSTORE d 2 a b WEIGHTS 1 2":                "[d a b]",
		"EVAL text 1 a b":                                "[a]",
		"EVAL text 3 a b":                                "[]",
		"EVAL text 9223372036854775807 a":                "[]",
		"XREADGROUP GROUP streams block STREAMS a b 0 0": "[a b]",
		"XREAD BLOCK 0 STREAMS a 0":                      "poll instead",
		"GEORADIUS store 0 0 1 km STOREDIST d":           "[store d]",
		"SORT a BY store GET # STORE d":                  "[a d]",
		"SORT a STORE\x00x stoker:shard":                 "Stoker's own",
		"SORT a GET stoker:*->epoch":                     "a pattern",
		"COPY a b DB 16":                                 "out of range",
		"COPY a b DB 1":                                  "[a stoker#db1:b]",
		"MOVE a 2":                                       "[a stoker#db2:a]",
		"GET stoker#db2:a":                               "Stoker's own",
		"OBJECT encoding stoker:shard":                   "Stoker's own",
		"MEMORY PURGE":                                   "unknown subcommand",
		"MSET a stoker:x b c":                            "[a b]",
		"BITOP AND d a stoker:shard":                     "Stoker's own",
	} {
		request := resp.NewRequest(strings.Split(line, " ")...)
		use, err := LookUp(request.Args[0]).In(0, request)
		if got := fmt.Sprint(use.Names, err); !strings.Contains(got, want) || (err == nil) != (want[0] == '[') {
			t.Errorf("%q gave %s, want %s", line, got, want)
		}
	}
}

func FuzzKeys(f *testing.F) {
	for _, c := range All() {
		f.Add(c.Name + " 2 a STORE b STREAMS c 0")
	}
	f.Fuzz(func(t *testing.T, line string) {
		words := strings.Split(line, " ")
		args := resp.NewRequest(words...).Args
		c := LookUp(args[0])
		if c == nil || !c.Accepts(len(args)) {
			return
		}
		use, _ := c.In(1, resp.NewRequest(words...))
		for _, key := range use.Keys {
			if !slices.Contains(words[1:], key) || strings.HasPrefix(key, "stoker:") {
				t.Fatalf("%q has the key %q", line, key)
			}
		}
	})
}
