package twemproxy

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/pkg/ring"
)

const sample = `alpha:
  listen: 127.0.0.1:22121
  hash: md5
  hash_tag: "[]"
  distribution: ketama
  redis: true
  redis_auth: hunter2
  servers:
   - 10.0.0.1:11211:300
   - 10.0.0.2:6379:1 my/cache
`

func TestParse(t *testing.T) {
	for _, text := range []string{sample, "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n")} {
		pool, err := Parse([]byte(text), "")
		if err != nil {
			t.Fatal(err)
		}
		got := fmt.Sprint(pool.Table.Ring.Members(), pool.Table.Addrs, pool.Table.Ring.Tag("a[b]{c}"), len(pool.Unhonoured))
		if want := "[{10.0.0.1 100} {my-cache 1}] map[10.0.0.1:10.0.0.1:11211 my-cache:10.0.0.2:6379]b2"; got != want || strings.Contains(fmt.Sprint(pool.Unhonoured), "hunter2") {
			t.Errorf("got %s and %v", got, pool.Unhonoured)
		}
	}
	for _, c := range [][3]string{
		{"md5", "murmur3_32", `line 3: the hash "murmur3_32" is not one of twemproxy`},
		{"ketama", "random", "line 5: the distribution random cannot be imported: it sends each command to any server"},
		{"ketama", "jump", `line 5: the distribution "jump"`},
		{"   - 10.0.0.2:6379:1 my/cache\n", strings.Repeat("   - 10.0.0.2:6379:999999999\n", 5), "the weights add up"},
		{"redis: true", "redis: false", "line 6: pool alpha is of memcached"},
		{"redis_auth: hunter2", "redis_db: 3", "line 7: redis_db is 3"},
		{"redis_auth", "sentinels", `line 7: "sentinels" is no setting`},
		{`"[]"`, "{}", "line 4: hash_tag must be"},
		{"10.0.0.1:11211:300", "/var/run/redis.sock:1", "line 9: "},
		{":300", ":0", "line 9: "},
		{"alpha:", "beta: {redis: true}\nalpha:", "--pool"},
		{sample, "- 1", "not a nutcracker.yml"},
		{sample, "a: {redis: true}", "has no servers"},
		{sample, "", "is empty"},
	} {
		if _, err := Parse([]byte(strings.Replace(sample, c[0], c[1], 1)), ""); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q: got %v, want %q", c[1], err, c[2])
		}
	}
}

func TestAnImportedRingMovesOnlyWhatItMustAndKeepsItsHashing(t *testing.T) {
	pool, _ := Parse([]byte(strings.Replace(sample, ":300", ":1", 1)), "alpha")
	before := pool.Table.Ring
	added, err1 := before.Add(ring.Member{ID: "new", Weight: 1})
	removed, err2 := added.Remove("my-cache")
	balanced, err3 := removed.Rebalance(ring.Balanced)
	var stored ring.Ring
	data, _ := json.Marshal(balanced)
	if err := errors.Join(err1, err2, err3, json.Unmarshal(data, &stored)); err != nil || stored.Hashing() != before.Hashing() {
		t.Fatal(err, stored.Hashing())
	}
	share := 0.0
	for _, m := range ring.Moved(before, added) {
		share += m.Share()
		if m.To != "new" {
			t.Errorf("adding moves %v", m)
		}
	}
	if share < 0.25 || share > 0.42 || slices.ContainsFunc(ring.Moved(added, removed), func(m ring.Move) bool { return m.From != "my-cache" }) {
		t.Errorf("adding moves %.2f of the ring, or removing moves another's range", share)
	}
}

func TestModulaDealsTheRemaindersByNameAndWeight(t *testing.T) {
	const file = "p: {redis: true, distribution: modula, servers: ['h:1:3 cache10', 'h:2:1 cache9', 'h:3:2 z']}"
	pool, err := Parse([]byte(file), "")
	if err != nil {
		t.Fatal(err)
	}
	dealt := pool.Table.Ring
	var owners []string
	for remainder := range dealt.Hashing().Modulus {
		bucket := dealt.Hashing().Bucket(remainder)
		owners = append(owners, slices.Compact([]string{dealt.OwnerAt(bucket.First), dealt.OwnerAt(bucket.Last)})...)
	}
	if got := strings.Join(owners, " "); got != "z z cache9 cache10 cache10 cache10" {
		t.Errorf("the remainders go to %s", got)
	}
}

func TestAShardThatJoinsGetsItsShareOfTheKeysUnderAWeakHash(t *testing.T) {
	const keys = 10_000
	for _, kind := range []string{"hash: crc32, distribution: ketama", "hash: crc32, distribution: modula", "hash: crc16, distribution: modula"} {
		pool, err := Parse([]byte("p: {redis: true, "+kind+", servers: ['h:1:1', 'h:2:1', 'h:3:1']}"), "")
		if err != nil {
			t.Fatal(err)
		}
		grown, err := pool.Table.Ring.Add(ring.Member{ID: "new", Weight: 1})
		if err != nil {
			t.Fatal(err)
		}
		taken := 0
		for i := range keys {
			if grown.Owner(fmt.Sprint("user:", i)) == "new" {
				taken++
			}
		}
		if taken < keys/5 || taken > keys*3/10 {
			t.Errorf("with %s, the fourth shard has %d of %d keys", kind, taken, keys)
		}
	}
}
