package view

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/fill"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/survey"
)

// Location prints the shard that serves a key. Its id and address come first, for scripts.
func Location(printf Printer, location inspect.Location) {
	family := "no family"
	if location.Family != "" {
		family = "family " + location.Family
	}
	if location.Together != "" {
		family = fmt.Sprintf("kept together with %q", location.Together)
	}
	place := fmt.Sprint("position ", location.Position)
	if location.Slot != nil {
		place = fmt.Sprint("slot ", *location.Slot)
	}
	moving := ""
	if location.Other != nil {
		moving = ", moving: also on " + location.Other.String()
	}
	printf("%s %s (%q, %s, %s%s)", location.Shard, location.Addr, location.Key, family, place, moving)
}

// HotKeys prints the keys that are read most, and the biggest.
func HotKeys(printf Printer, report heat.Report) {
	printf("HOTTEST\tREADS/S\tBYTES")
	for _, use := range report.Hottest {
		printf("%s\t%d\t%d", usedKey(use), use.Rate, use.Bytes)
	}

	printf("\nBIGGEST\tBYTES")
	for _, use := range report.Biggest {
		remark := ""
		if use.Bytes > fill.MaxValueBytes && !use.Plain {
			remark = " (too big to cache)"
		}
		printf("%s\t%d%s", usedKey(use), use.Bytes, remark)
	}
}

// usedKey quotes a key of a report, and marks a plain one.
func usedKey(use heat.Usage) string {
	if !use.Plain {
		return strconv.Quote(use.Key)
	}
	mark := fmt.Sprintf("(plain, db %d)", use.Database)
	if use.Hidden {
		return "hidden " + mark
	}
	name, err := strconv.Unquote(`"` + use.Key + `"`)
	if err != nil {
		name = use.Key
	}
	return strconv.Quote(name) + " " + mark
}

// Explanation prints where a key is, whether it is fresh, and how far its last invalidation has come.
func Explanation(printf Printer, key inspect.Explanation) {
	printf("Key\t%q", key.Key)
	printf("Family\t%s", key.Family)
	printf("Shard\t%s (%s)", key.Shard, key.Addr)
	if key.Group != "" {
		printf("Group\t%q", key.Group)
	}
	if len(key.Copies) > 0 {
		printf("Further copies on\t%s", list(key.Copies))
	}
	if key.Verdict == audit.NotCached {
		printf("Cached\tno")
	} else {
		printf("Cached\t%s", quoted(key.Cached))
		printf("TTL\t%v", Seconds(key.TTLSeconds))
		printf("Postgres\t%s", comparison(key))
	}

	purges := slices.Concat(key.Tags, key.URLs)
	if len(purges) > 0 {
		printf("CDN\t%s", hint.Verbatim(strings.Join(purges, " ")))
	}
	lastInvalidation(printf, key, len(purges) > 0)
	if key.Incomplete != "" {
		printf("The search for it was not complete: %s", key.Incomplete)
	}
}

func comparison(key inspect.Explanation) string {
	switch key.Verdict {
	case audit.Fresh:
		return "matches"
	case audit.Stale:
		return "DIFFERS: " + quoted(key.Postgres)
	case audit.Unchecked:
		return "not compared, since Stoker cannot load this key"
	default:
		return ""
	}
}

// lastInvalidation prints the time of each step. A step with no time is named only if it owes a receipt.
func lastInvalidation(printf Printer, key inspect.Explanation, hasCDN bool) {
	last := key.Last
	if last == nil {
		printf("Last invalidation\tnone that Kafka or the capturing invalidator still has")
		return
	}
	printf("Last invalidation\t%s", strings.TrimSpace(string(last.Kind)+" "+last.Reason))
	if last.Table != "" {
		printf("  table\t%s", hint.Verbatim(last.Table))
	}
	if last.Rule != "" {
		printf("  rule\t%s", hint.Verbatim(last.Rule))
	}

	for _, step := range []struct {
		name        string
		at          time.Time
		owesReceipt bool
	}{
		{name: "committed", at: last.Committed},
		{name: "captured", at: last.Captured},
		{name: "in Kafka", at: last.Kafka},
		{name: "Redis and L1", at: last.Redis, owesReceipt: true},
		{name: "CDN", at: last.CDN, owesReceipt: hasCDN},
	} {
		if !step.at.IsZero() {
			printf("  %s\t%s", step.name, step.at.UTC().Format("2006-01-02 15:04:05.000 MST"))
		} else if step.owesReceipt {
			printf("  %s\tno receipt", step.name)
		}
	}
}

// Audit prints the stale keys that an audit has found, its counts, and what to do next.
func Audit(printf Printer, report survey.Report) {
	for _, key := range report.StaleKeys {
		printf("STALE %q on %s: cached %s, Postgres %s", key.Key, key.Shard, quoted(key.Cached), quoted(key.Postgres))
	}
	printf("%d keys checked, %d stale. %d could not be checked: they are plain keys or the application loads them, or their query fails.",
		report.Checked, report.Stale, report.Unchecked)
	switch {
	case report.Stale > 0 && report.Repaired:
		printf("The stale keys have been cleared.")
	case report.Stale > 0:
		printf("`admin explain KEY` says more, and --repair clears them.")
	}
	if report.RingChanged {
		printf("The ring changed meanwhile, so some keys may have been passed over.")
	}
}
