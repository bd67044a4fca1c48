package ring

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

// Cached keys lie where these values say. If one of them changes, every deployment loses its cache.

func TestPositionsUnderTwemproxysHashes(t *testing.T) {
	const long = "a-key-of-three-blocks-and-é"
	empty := must(New(Imported))
	for hash, positions := range map[Hash]map[string]uint32{
		FNV1a64: {"": 0, "a": 0x8601ec8c, "foobar": 0xf73967e8, "é": 0xb4cc3001},
		MD5:     {"": 0, "a": 0xb975c10c, "abc": 0x98500190},
		Murmur:  {"": 0, "a": 0x4b41757c, "four": 0x65573a93, "seven é": 0xfd28b65a},

		CRC16:      {"": 0, "apple": 3662830516, "größe": 4087030993, long: 3808115127},
		CRC32:      {"": 0, "apple": 10542, "größe": 23507, long: 1930},
		CRC32a:     {"": 0, "apple": 2838417488, "größe": 1540598153, long: 2273998941},
		FNV1_32:    {"": 0, "apple": 67176023, "größe": 3012287032, long: 1138612789},
		FNV1_64:    {"": 0, "apple": 473199127, "größe": 3940818328, long: 3736022389},
		FNV1a32:    {"": 0, "apple": 280767167, "größe": 576799898, long: 1087012417},
		Hsieh:      {"": 0, "apple": 3738850110, "größe": 276255373, long: 919716946},
		Jenkins:    {"": 0, "apple": 1442444624, "größe": 952911849, long: 2753698756},
		OneAtATime: {"": 0, "apple": 2297466611, "größe": 589101701, long: 2891806280},
	} {
		r := must(empty.WithHashing(Hashing{Hash: hash}))
		for key, want := range positions {
			if got := r.Position(key); got != want {
				t.Errorf("%s of %q is %#x, want %#x", hash, key, got, want)
			}
		}
	}
}

func TestAModulusPicksTheBucketAndMurmur3ThePositionInIt(t *testing.T) {
	hashing := Hashing{Hash: CRC16, Modulus: 7}
	r := must(must(New(Imported, fleet(2)...)).WithHashing(hashing))
	for key, want := range map[string]uint32{"": 0, "apple": 1495783444, "größe": 2386742353} {
		if got := r.Position(key); got != want {
			t.Errorf("%q lies at %d, want %d", key, got, want)
		}
	}

	var next uint64
	for remainder := range hashing.Modulus {
		bucket := hashing.Bucket(remainder)
		if uint64(bucket.First) != next {
			t.Errorf("bucket %d is %v, and should begin at %d", remainder, bucket, next)
		}
		next = uint64(bucket.Last) + 1
	}
	if next != 1<<32 {
		t.Errorf("the buckets end at %d", next)
	}

	// A reader of format 1 would overlook the modulus, and must refuse the ring.
	var read Ring
	data := must(json.Marshal(r))
	if err := json.Unmarshal(data, &read); err != nil || read.Hashing() != hashing || !strings.HasPrefix(string(data), `{"version":2,`) {
		t.Errorf("%.80s was read as %v (%v)", data, read.Hashing(), err)
	}
}

func TestARingHashesItsOwnKindOfTag(t *testing.T) {
	const key = "a[b]{c}"
	if got := Tag(key); got != "c" {
		t.Errorf("the usual tag is %q", got)
	}
	for tag, want := range map[string]string{"{}": "c", "[]": "b", "": key} {
		r := must(must(New(VNodes, fleet(50)...)).WithHashing(Hashing{Hash: Murmur3, Tag: tag}))
		if r.Tag(key) != want || r.Owner(key) != r.OwnerAt(sum32([]byte(want))) {
			t.Errorf("with the tag %q, %q is hashed and %s owns it", tag, r.Tag(key), r.Owner(key))
		}
	}
}

func TestEachPlacementDealsTheSameTablesForGood(t *testing.T) {
	halves := []Span{{Range{0, 1<<31 - 1}, "s1"}, {Range{1 << 31, math.MaxUint32}, "s2"}}
	for placement, want := range map[Placement]string{
		Balanced: "01d22d85acd02f33",
		VNodes:   "cfb628fe5ce24edc",
		Imported: "d83c45943ecf816e",
	} {
		grown := must(must(FromSpans(placement, fleet(2), halves)).Add(Member{"c", 3}, Member{"d", 7}))
		shrunk := must(grown.Remove("s1"))
		rings := []*Ring{grown, shrunk, must(shrunk.Rebalance(Balanced)), must(shrunk.Rebalance(VNodes))}

		digest := sha256.Sum256(must(json.Marshal(rings)))
		if got := fmt.Sprintf("%x", digest[:8]); got != want {
			t.Errorf("%s: the tables' digest is %s, want %s", placement, got, want)
		}
	}
}

func TestAnImportedRingGivesRangesOnlyToWhoJoins(t *testing.T) {
	hashing := Hashing{Hash: MD5, Tag: "[]"}
	halves := []Span{{Range{0, 1<<31 - 1}, "s1"}, {Range{1 << 31, math.MaxUint32}, "s2"}}
	before := must(must(FromSpans(Imported, fleet(2), halves)).WithHashing(hashing))
	after := must(before.Add(Member{"s3", 1}))

	moved := Moved(before, after)
	if len(moved) == 0 || slices.ContainsFunc(moved, func(m Move) bool { return m.To != "s3" }) {
		t.Errorf("these moved: %v", moved)
	}
	if after.Placement() != Imported || after.Hashing() != hashing {
		t.Errorf("the ring became %s, with %v", after.Placement(), after.Hashing())
	}
}

func TestAnEmptyRingOwnsNothing(t *testing.T) {
	empty := must(must(New(Balanced)).Rebalance(Balanced))
	if owner := empty.Owner("key"); owner != "" {
		t.Errorf("%q owns a key", owner)
	}
	if moves := Overlay(empty, must(New(Balanced, fleet(1)...))); moves != nil {
		t.Errorf("these moved: %v", moves)
	}

	const want = `{"version":1,"hash":"murmur3_32","hash_tag":"{}","placement":"balanced","members":null,"shift":31,"table":""}`
	if got := string(must(json.Marshal(empty))); got != want {
		t.Errorf("wrote %s", got)
	}
}
