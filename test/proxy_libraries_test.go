package test

import (
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

// Each program in clients/libraries takes lines of the form "LIBRARY PORT STEP ROUND". A round has three steps:
//
//	recall  reads some of what the last round left, and looks for keys that it cleared
//	work    goes through the library's API, partly on keys that nothing has read since the last round, and clears the cache
//	leave   writes "round ROUND" for the next round to find

// library is one that a program knows, with the number of results that its work prints.
type library struct {
	name    string
	results int
}

// framework is a program and its libraries. Those that empty a whole database come last.
type framework struct {
	program   string
	libraries []library
	together  string // a prefix that one of them needs in plain_keys.together
}

var frameworks = map[string]framework{
	"Django": {program: "django_caches.py", libraries: []library{{"django-sessions", 12}, {"django-redis", 28}, {"django", 14}}},
	"Rails":  {program: "rails.rb", libraries: []library{{"rails-sessions", 12}, {"rails-namespace", 13}, {"rails", 13}}},
	"Symfony": {program: "symfony.php", libraries: []library{
		{"symfony-sessions", 12}, {"symfony-locks", 13}, {"symfony-tags", 12}, {"symfony-namespace", 10}, {"symfony", 10}}},
	"Laravel": {program: "laravel.php", together: "laravel_database_funnel:", libraries: []library{
		{"php-sessions", 12}, {"laravel-sessions", 12}, {"laravel-limiters", 2}, {"laravel", 12}}},
	"Spring": {program: "Spring.java", libraries: []library{{"spring-session", 18}, {"spring-cache", 8}, {"spring-cache-tuned", 8}}},
	"Node":   {program: "node.js", libraries: []library{{"connect-redis", 12}, {"keyv", 9}, {"cache-manager", 8}}},
}

// start runs the program. Only Debian has the libraries for Ruby and PHP.
func (f framework) start(t *testing.T) *stepped {
	t.Helper()
	_, noApt := exec.LookPath("apt-get")
	fromDebian := strings.HasSuffix(f.program, ".rb") || strings.HasSuffix(f.program, ".php")
	if fromDebian && noApt != nil && !testserver.Strict {
		t.Skip("it needs Debian's libraries for Ruby and PHP")
	}
	return runStepped(t, "clients/libraries/"+f.program)
}

func isError(line string) bool { return strings.HasPrefix(line, "error") }

// comparison runs each step both on one Redis and through a proxy.
type comparison struct {
	t            *testing.T
	program      *stepped
	libraries    []library
	redis, proxy string // their ports
	round        int
}

// step wants the same transcript from both, with no error in it, and returns it.
func (c *comparison) step(when string, l library, step string) []string {
	c.t.Helper()
	want := c.program.ask(l.name, c.redis, step, strconv.Itoa(c.round))
	if slices.ContainsFunc(want, isError) {
		c.t.Fatalf("%s failed on Redis itself:\n%s", l.name, strings.Join(want, "\n"))
	}
	got := c.program.ask(l.name, c.proxy, step, strconv.Itoa(c.round))
	if !slices.Equal(got, want) {
		c.t.Errorf("%s, the step %s of %s differs.\nOnly through the proxy:\n%s\nOnly on Redis:\n%s", when, step, l.name, linesNotIn(got, want), linesNotIn(want, got))
	}
	return want
}

func linesNotIn(lines, others []string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) }), "\n")
}

func (c *comparison) leave(when string) {
	for _, l := range c.libraries {
		c.step(when, l, "leave")
	}
}

func (c *comparison) nextRound(when string) {
	left := fmt.Sprint("round ", c.round)
	c.round++
	for _, l := range c.libraries {
		if found := strings.Join(c.step(when, l, "recall"), "\n"); !strings.Contains(found, left) {
			c.t.Errorf("%s, %s did not find %q in %q", when, l.name, left, found)
		}
	}
	for _, l := range c.libraries {
		if results := c.step(when, l, "work"); len(results) != l.results {
			c.t.Errorf("%s, %s gave %d results, want %d", when, l.name, len(results), l.results)
		}
	}
	c.leave(when)
}

func TestLibrariesGiveTheSameResultsAsOnOneRedis(t *testing.T) {
	t.Parallel()
	for name, f := range frameworks {
		t.Run(name, func(t *testing.T) {
			r := bare(t, patientRedis)
			program := f.start(t)
			shards := []*testenv.Shard{r.GatedShard("s0"), r.GatedShard("s1"), r.GatedShard("s2")}
			r.setUp(kvTable, "failover: {after: 0}\nplain_keys: {together: ["+f.quotedPrefix()+"]}"+kvFamilies, shards...)
			c := comparison{t: t, program: program, libraries: f.libraries, redis: local.Port(r.Shard("alone").Addr), proxy: local.Port(r.Proxy())}

			// The shard that leaves is the one with the keys that stay together.
			owner := r.State().Target.Ring.Owner(f.together + "key")
			leaving := shards[slices.IndexFunc(shards, func(s *testenv.Shard) bool { return s.ID == owner })]
			c.leave("at first")
			r.throughAMove(remove(leaving), leaving, c.nextRound)
			if left := leaving.Keys(); left > 0 {
				t.Errorf("the shard that has left has %d keys", left)
			}
		})
	}
}

func (f framework) quotedPrefix() string {
	if f.together == "" {
		return ""
	}
	return strconv.Quote(f.together)
}

func TestWhatALibraryCannotDoFailsLoudly(t *testing.T) {
	r := bare(t, testenv.Options{})
	r.setUp(kvTable, kvFamilies, r.shards(3)...)
	proxy := local.Port(r.Proxy())
	for _, refused := range []struct{ framework, library, says string }{
		{"Symfony", "symfony-redis-tags", "together"},
		{"Laravel", "laravel-limiters", "together"},
		{"Spring", "spring-session-indexed", "a Redis of their own"},
	} {
		program := frameworks[refused.framework].start(t)
		transcript := slices.Concat(program.ask(refused.library, proxy, "leave", "0"), program.ask(refused.library, proxy, "work", "1"))
		first := slices.IndexFunc(transcript, isError)
		if first < 0 || !strings.Contains(transcript[first], refused.says) {
			t.Errorf("%s gave no error with %q in it:\n%s", refused.library, refused.says, strings.Join(transcript, "\n"))
		}
	}
}
