package compat

import (
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// rows is the size of each table in testdata/shop.sql.
	rows = 40
	// Each revision changes rows of its own, and one row that all revisions change. The rest never change.
	rowsPerRevision = 4
	firstUnchanged  = 26

	absent = "(absent)"
)

// family is one of testdata/stoker.yaml. key spells the key that reads a row.
type family struct {
	name string
	key  func(row int) string
}

func spelt(format string, offset int) func(int) string {
	return func(row int) string { return fmt.Sprintf(format, row+offset) }
}

func seatKey(row int) string {
	return "seat:a%3Ab:" + time.Date(2024, 1, row, 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
}

var families = []family{
	{"event", spelt("event:%d", 0)},
	{"near", spelt("near:%d", 0)},
	{"top", spelt("top:%d", 0)},
	{"strict", spelt("strict:%d", 0)},
	{"setting", spelt("setting:clé %d", 0)},
	{"seat", seatKey},
	{"reading", spelt("reading:abcdef00-0000-0000-0000-%012d/2024-12-31T23:59:59Z", 0)},
	{"tier", spelt("{tier:%d.5}:true", 0)},
	{"order", spelt("order:%d", 0)},
	{"review", spelt("review:%d", 100)},
	{"star", spelt("star:%d", 100)},
	{flushedFamily, spelt("rate:%d", 100)},
	{"arrival", spelt("arrival:%d", 0)},
	{"banner", spelt("banner:%d", 0)},
	{"aside", spelt("aside:%d", 0)},
}

// flushedFamily has a flush rule, so every revision rightly empties it.
const flushedFamily = "rate"

func label(revision, row int) string { return fmt.Sprintf("rev%d of %d", revision, row) }

// shop is the application. It changes rows, and knows what each key should give.
type shop struct {
	*deployment
	revision int
	// revisionOf has the revision of each row that has changed.
	revisionOf map[int]int
	// first has the value that the release gave for each key, before any change.
	first map[string]string
}

// openShop has the release cache every key.
func openShop(d *deployment, old release, proxy proxyReader) *shop {
	d.t.Helper()
	s := &shop{deployment: d, revisionOf: map[int]int{}, first: map[string]string{}}
	proxy.sync()
	s.fillOwnFamilies(old, proxy)
	for _, fam := range families {
		for row := 1; row <= rows; row++ {
			key, want := fam.key(row), label(0, row)
			if fam.name == "arrival" {
				want = absent
			}
			s.first[key] = proxy.get(key)
			if !strings.Contains(s.first[key], want) {
				d.t.Fatalf("the release gives %q for %s, want %q in it", s.first[key], key, want)
			}
		}
	}
	return s
}

// fillOwnFamilies fills the two families that Stoker cannot load: one through the released library, and one by SET.
func (s *shop) fillOwnFamilies(old release, proxy proxyReader) {
	s.t.Helper()
	args := []string{"fetch"}
	for row := 1; row <= rows; row++ {
		args = append(args, fmt.Sprint("banner:", row))
		check(s.t, proxy.redis.Set(s.ctx(), fmt.Sprint("aside:", row), label(0, row), 0).Err())
	}
	app := application(s.t, old, args...)
	app.Env = append(app.Env, s.variables()...)
	_, err := output(app)
	check(s.t, err)
}

// revise changes some rows of every table, in one transaction, and returns their numbers.
func (s *shop) revise() []int {
	s.t.Helper()
	s.revision++
	changed := []int{firstUnchanged - 1}
	for offset := range rowsPerRevision {
		changed = append(changed, s.revision*rowsPerRevision-offset)
	}
	batch := &pgx.Batch{}
	for _, table := range strings.Fields("events settings seats readings tiers orders reviews actors rates banners") {
		batch.Queue("UPDATE "+table+" SET label = label($1, n::int) WHERE n = ANY($2::int[])", s.revision, changed)
	}
	batch.Queue(`INSERT INTO arrivals SELECT n, label($1, n) FROM unnest($2::int[]) n
		ON CONFLICT (n) DO UPDATE SET label = excluded.label`, s.revision, changed)
	check(s.t, s.db.SendBatch(s.ctx(), batch).Close())
	for _, row := range changed {
		s.revisionOf[row] = s.revision
	}
	return changed
}

// value returns what a key gives if it is fresh.
func (s *shop) value(fam family, row int) string {
	first, revision := s.first[fam.key(row)], s.revisionOf[row]
	if first == absent && revision > 0 {
		return label(revision, row)
	}
	return strings.Replace(first, label(0, row), label(revision, row), 1)
}

// wantWarm reads the keys whose rows have never changed. None may cost a load.
func (s *shop) wantWarm(when string, through reader) {
	s.t.Helper()
	for _, fam := range families {
		if fam.name == flushedFamily {
			continue
		}
		before := through.loads()
		for row := firstUnchanged; row <= rows; row++ {
			if got, want := through.get(fam.key(row)), s.value(fam, row); got != want {
				s.t.Fatalf("%s, %s gives %q for %s, which was cached as %q", when, through, got, fam.key(row), want)
			}
		}
		if loads := through.loads() - before; loads > 0 {
			s.t.Fatalf("%s, family %s is cold: %s made %d loads for keys that were cached", when, fam.name, through, loads)
		}
	}
}

// wantFresh reads every key, which also leaves each cached for the next revision to clear.
func (s *shop) wantFresh(when string, through reader) {
	s.t.Helper()
	for _, fam := range families {
		for row := 1; row <= rows; row++ {
			key, want := fam.key(row), s.value(fam, row)
			got := through.get(key)
			// Only the application can fill these, so a key that has been cleared may stay missing.
			if got == absent && s.revisionOf[row] > 0 && (fam.name == "banner" || fam.name == "aside") {
				through.fill(key, want)
				continue
			}
			if got != want {
				s.t.Fatalf("%s, %s is stale: %s gives %q, want %q", when, key, through, got, want)
			}
		}
	}
}
