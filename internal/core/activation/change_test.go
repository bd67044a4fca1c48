package activation

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
)

// configured returns a configuration of families, each given as "NAME KEY QUERY".
func configured(t *testing.T, lines ...string) *config.Config {
	t.Helper()
	var families []*family.Family
	for _, line := range lines {
		words := strings.Fields(line)
		pattern, err := family.ParsePattern(words[1])
		if err != nil {
			t.Fatal(err)
		}
		families = append(families, &family.Family{Name: words[0], Pattern: pattern, Load: words[2]})
	}
	return &config.Config{Families: family.NewSet(families)}
}

func TestWhichFamiliesAConfigurationHoldsAndFlushes(t *testing.T) {
	const item, user = "item item:<id> q1", "user user:<id> q1"
	for _, c := range []struct {
		name     string
		next     []string
		held     []string
		missing  string
		debezium bool
		want     string
	}{
		{name: "no change", next: []string{item, user}, want: "held [], flushed []:"},
		{name: "held already", next: []string{item, user}, held: []string{"user"}, want: "held [user], flushed []:"},
		{name: "a new query", next: []string{item, "user user:<id> q2"}, want: "held [user], flushed [user]: user:<id> config_changed"},
		{name: "removed", next: []string{item}, held: []string{"user"}, want: "held [], flushed [user]: user:<id> family_removed"},
		{
			name: "a new key", next: []string{item, "user u:<id> q1"},
			want: "held [user], flushed [user]: u:<id> config_changed user:<id> family_removed",
		},
		{name: "missed changes", next: []string{item, user}, missing: "item", want: "held [item], flushed [item]: item:<id> config_changed"},
		{
			name: "another source", next: []string{item, user}, debezium: true,
			want: "held [item user], flushed [item user]: item:<id> config_changed user:<id> config_changed",
		},
	} {
		next := configured(t, c.next...)
		if c.debezium {
			next.Debezium.Topic = "changes"
		}
		var missing []*family.Family
		if c.missing != "" {
			missing = append(missing, next.Families.Named(c.missing))
		}

		change := Plan(&deployment.State{Config: configured(t, item, user), Held: c.held}, next, missing)
		got := fmt.Sprintf("held %v, flushed %v:", change.Held, change.Flushed)
		for _, flush := range change.Flushes {
			got += fmt.Sprintf(" %s %s", flush.Pattern, flush.Reason)
		}
		if got != c.want || change.Flushes == nil {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}
