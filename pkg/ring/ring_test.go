package ring

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func fleet(n int) []Member {
	members := make([]Member, n)
	for i := range members {
		members[i] = Member{"s" + strconv.Itoa(i+1), 1}
	}
	return members
}

func TestPositionMatchesPublishedVectors(t *testing.T) {
	for key, want := range map[string]uint32{
		"": 0, "test": 0xba6bd213, "Hello, world!": 0xc0363e43,
		"The quick brown fox jumps over the lazy dog": 0x2e4ff723,
	} {
		if got := Position(key); got != want {
			t.Errorf("Position(%q) = %#x, want %#x", key, got, want)
		}
	}
}

// Under -race, murmur3.Sum32 would end the process here.
func TestPositionIgnoresAlignment(t *testing.T) {
	text := strings.Repeat("abcdefghi", 9)
	for offset := range 9 {
		for n := range 65 {
			key := text[offset : offset+n]
			if Position(key) != Position(strings.Clone(key)) {
				t.Fatalf("%q hashes differently at offset %d", key, offset)
			}
		}
	}
}

func TestHashTags(t *testing.T) {
	for key, hashed := range map[string]string{
		"{user:1}:name": "user:1", "a{b}{c}": "b", "a{{b}}c": "{b",
		"a{}{b}": "a{}{b}", "a{b": "a{b", "a}b{": "a}b{",
	} {
		if Position(key) != sum32([]byte(hashed)) {
			t.Errorf("%q should hash as %q", key, hashed)
		}
	}
}

func TestVNodesGiveAPositionToTheNextPoint(t *testing.T) {
	at := map[byte]uint32{'a': 10, 'b': 20, 'c': 20, 'd': 30}
	r := placeVNodes([]Member{{"a", 1}, {"b", 1}, {"c", 1}, {"d", 1}}, func(label string) uint32 { return at[label[0]] })
	want := []Span{{Range{0, 10}, "a"}, {Range{11, 20}, "b"}, {Range{21, 30}, "d"}, {Range{31, math.MaxUint32}, "a"}}
	if got := r.Spans(); !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestVNodesSpreadAMillionKeys(t *testing.T) {
	five := must(New(VNodes, fleet(5)...))
	six := must(five.Add(Member{"s6", 1}))
	const keys = 1_000_000
	held, moved := map[string]float64{}, 0.0
	for i := range keys {
		p := Position("key:" + strconv.Itoa(i))
		held[five.OwnerAt(p)] += 1.0 / keys
		if five.OwnerAt(p) != six.OwnerAt(p) {
			moved += 1.0 / keys
		}
	}
	t.Logf("shares %.4v; a sixth shard moves %.4f", held, moved)
	for _, m := range five.Members() {
		if math.Abs(held[m.ID]-0.2) > 0.03 {
			t.Errorf("%s holds %.3f of the keys, want about 0.2", m.ID, held[m.ID])
		}
	}
	if math.Abs(moved-1.0/6) > 0.025 {
		t.Errorf("a sixth shard moved %.3f of the keys, want about a sixth", moved)
	}
}

// change adds or removes up to three members, drifting toward size.
func change(rnd *rand.Rand, r *Ring, size, heaviest int) (next *Ring, changed []string) {
	members := r.Members()
	n := 1 + rnd.IntN(3)
	grow := (len(members) < size) != (rnd.IntN(5) == 0)
	if len(members) <= n || grow && len(members)+n <= 200 {
		var joining []Member
		for range n {
			joining = append(joining, Member{fmt.Sprintf("s%x", rnd.Uint64()), 1 + rnd.IntN(heaviest)})
			changed = append(changed, joining[len(joining)-1].ID)
		}
		return must(r.Add(joining...)), changed
	}
	for _, i := range rnd.Perm(len(members))[:n] {
		changed = append(changed, members[i].ID)
	}
	return must(r.Remove(changed...)), changed
}

// imbalance returns the largest error of a member's share: relative, and in cells.
func imbalance(r *Ring) (relative, inCells float64) {
	held, total := map[string]float64{}, 0.0
	for _, s := range r.Spans() {
		held[s.Owner] += s.Share()
	}
	for _, m := range r.members {
		total += float64(m.Weight)
	}
	for _, m := range r.members {
		share := float64(m.Weight) / total
		off := math.Abs(held[m.ID] - share)
		relative, inCells = max(relative, off/share), max(inCells, off*cells)
	}
	return relative, inCells
}

func checkMoves(t *testing.T, rnd *rand.Rand, from, to *Ring, changed []string) {
	t.Helper()
	moved := Moved(from, to)
	positions := []uint32{0, math.MaxUint32}
	for _, m := range moved {
		if !slices.Contains(changed, m.From) && !slices.Contains(changed, m.To) {
			t.Fatalf("%v moved, though only %v changed", m, changed)
		}
		positions = append(positions, m.First-1, m.First, m.Last, m.Last+1)
	}
	for range 200 {
		positions = append(positions, Position(strconv.Itoa(rnd.Int())))
	}
	for _, p := range positions {
		var got, want [2]string
		if a, b := from.OwnerAt(p), to.OwnerAt(p); a != b {
			want = [2]string{a, b}
		}
		i, _ := slices.BinarySearchFunc(moved, p, func(m Move, p uint32) int { return int(m.Last) - int(p) })
		if i < len(moved) && moved[i].First <= p {
			got = [2]string{moved[i].From, moved[i].To}
		}
		if got != want {
			t.Fatalf("position %d: the ranges say %v, the rings %v", p, got, want)
		}
	}
}

func TestAnySeriesOfChanges(t *testing.T) {
	for _, c := range []struct {
		placement      Placement
		size, heaviest int
		seeds          uint64
	}{{Balanced, 200, 1, 1}, {Balanced, 8, 1, 8}, {Balanced, 20, 100, 4}, {VNodes, 12, 3, 4}} {
		if testing.Short() {
			c.size = min(c.size, 30)
			c.seeds = 1
		}
		t.Run(fmt.Sprintf("%s up to %d shards of weight %d", c.placement, c.size, c.heaviest), func(t *testing.T) {
			worst := 0.0
			for seed := range c.seeds {
				rnd := rand.New(rand.NewPCG(seed, 1))
				r := must(New(c.placement, Member{"first", 1}))
				for _, size := range []int{c.size, 1} {
					for done := false; !done; {
						next, changed := change(rnd, r, size, c.heaviest)
						checkMoves(t, rnd, r, next, changed)
						r = next
						done = size == 1 && len(next.members) == 1 || size > 1 && len(next.members) >= size
						relative, inCells := imbalance(r)
						worst = max(worst, relative)
						if c.placement == Balanced && (inCells > 2 || c.heaviest == 1 && relative > 0.01) {
							t.Fatalf("seed %d, %d shards: one is %.2f%% (%.1f cells) off its share", seed, len(r.members), 100*relative, inCells)
						}
						if c.placement == VNodes && !reflect.DeepEqual(r, must(New(VNodes, r.members...))) {
							t.Fatalf("seed %d: the ring depends on the order of changes", seed)
						}
					}
				}
			}
			t.Logf("furthest from its share: %.2f%%", 100*worst)
		})
	}
}

func TestRebalance(t *testing.T) {
	even := must(New(Balanced, fleet(7)...))
	if moved := Moved(even, must(even.Rebalance(Balanced))); len(moved) > 0 {
		t.Errorf("a ring in balance moved %v", moved)
	}
	lopsided := must(FromSpans(Balanced, fleet(3), []Span{{Range{0, math.MaxUint32}, "s2"}}))
	for _, r := range []*Ring{lopsided, must(New(VNodes, fleet(5)...))} {
		if _, inCells := imbalance(must(r.Rebalance(Balanced))); inCells > 2 {
			t.Errorf("still %.1f cells off", inCells)
		}
	}
}

func TestBadChangesAreRefused(t *testing.T) {
	r := must(New(Balanced, fleet(2)...))
	refusal := func(_ *Ring, err error) string { return fmt.Sprint(err) }
	for want, got := range map[string]string{
		"already a member":  refusal(r.Add(Member{"s1", 1})),
		"use 1 to 100":      refusal(r.Add(Member{"s3", 0})),
		"needs an id":       refusal(r.Add(Member{"", 1})),
		"add up to":         refusal(New(Balanced, fleet(8193)...)),
		"not a member":      refusal(r.Remove("s3")),
		"last member":       refusal(r.Remove("s1", "s2")),
		"unknown placement": refusal(New("ketama")),
		`placement "a"`:     refusal(r.Rebalance("a")),
		`placement "b"`:     refusal(FromSpans("b", nil, nil)),
		"has weight 101":    refusal(FromSpans(VNodes, []Member{{"s1", 101}}, nil)),
		`belongs to "s2"`:   refusal(FromSpans(VNodes, fleet(1), []Span{{Range{0, 5}, "s2"}})),
		"off the grid":      refusal(FromSpans(Balanced, fleet(2), []Span{{Range{0, 5}, "s1"}, {Range{6, math.MaxUint32}, "s2"}})),
		`the hash "crc64"`:  refusal(r.WithHashing(Hashing{Hash: "crc64"})),
		`the tag "{"`:       refusal(r.WithHashing(Hashing{Hash: MD5, Tag: "{"})),
		"have no owner":     refusal(FromSpans(VNodes, fleet(1), []Span{{Range{0, 5}, "s1"}})),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}

func TestFormatOne(t *testing.T) {
	const text = `{"version":1,"hash":"murmur3_32","hash_tag":"{}","placement":"balanced",` +
		`"members":[{"id":"s1","weight":1},{"id":"s2","weight":1},{"id":"s3","weight":2}],` +
		`"shift":30,"table":"AAABAgEBAQI="}` // 0 0, 1 2, 1 1, 1 2
	built := must(must(New(Balanced, fleet(2)...)).Add(Member{"s3", 2}))
	if got := string(must(json.Marshal(built))); got != text {
		t.Errorf("wrote %s", got)
	}
	var read Ring
	if err := json.Unmarshal([]byte(text), &read); err != nil || !reflect.DeepEqual(&read, built) {
		t.Errorf("read %v, %v", read, err)
	}
	table := func(b ...byte) [2]string { return [2]string{"AAABAgEBAQI=", base64.StdEncoding.EncodeToString(b)} }
	for _, damage := range [][2]string{
		{`"version":1`, `"version":2`}, {"murmur3_32", "crc64"}, {`"version":1`, `"version":1,"modulus":3`}, {":30", ":31"}, {":30", ":64"},
		table(0, 0, 1, 2, 1, 1, 1, 3), table(1, 0, 1, 2, 1, 1), table(0, 0, 1, 2, 1, 1, 1), table(0, 0, 1, 2, 0, 1), table(),
	} {
		if json.Unmarshal([]byte(strings.Replace(text, damage[0], damage[1], 1)), new(Ring)) == nil {
			t.Errorf("accepted %s in place of %s", damage[1], damage[0])
		}
	}
}

func TestTheIndexAgreesWithTheTable(t *testing.T) {
	sizes := []int{1, 3, 100, 1000}
	if testing.Short() {
		sizes = sizes[:3]
	}
	for _, p := range []Placement{Balanced, VNodes} {
		for _, n := range sizes {
			built := must(New(p, fleet(n)...))
			var r Ring
			if err := json.Unmarshal(must(json.Marshal(built)), &r); err != nil || !reflect.DeepEqual(&r, built) {
				t.Fatalf("%d shards, %s: the ring was not read as it was written: %v", n, p, err)
			}
			for _, s := range r.Spans() {
				for _, at := range []uint32{s.First, s.First + (s.Last-s.First)/2, s.Last} {
					if got := r.OwnerAt(at); got != s.Owner {
						t.Fatalf("%d shards, %s: position %d is %s's, not %s's", n, p, at, s.Owner, got)
					}
				}
			}
			for i := range 2000 {
				if key := fmt.Sprintf([]string{"k%d", "{%d}k", "k{}%d"}[i%3], i); r.Owner(key) != r.OwnerAt(Position(key)) {
					t.Fatalf("%d shards, %s: %s has two owners", n, p, key)
				}
			}
		}
	}
}
