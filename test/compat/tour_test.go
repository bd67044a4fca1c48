package compat

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// The surfaces that only a running deployment shows.
const (
	jsonSurface     = "json"
	routesSurface   = "routes"
	metricsSurface  = "metrics"
	postgresSurface = "stored-postgres"
	kafkaSurface    = "stored-kafka"
	redisSurface    = "stored-redis"
	webhookSurface  = "webhook"
)

// tour takes one build through every verb, and notes what it prints, exports and stores on the way.
type tour struct {
	*deployment
	version  build
	seen     map[string]facts // by surface
	services map[string]*service
	topics   *topicReader
	commands journal[[]string] // of all shards
}

func TestARunningDeployment(t *testing.T) {
	t.Parallel()
	tr := &tour{deployment: deploy(t, startServers(t), ""), version: observed(), services: map[string]*service{}}
	tr.seen = map[string]facts{
		jsonSurface: {}, routesSurface: {}, metricsSurface: {}, webhookSurface: {},
		postgresSurface: {}, kafkaSurface: {}, redisSurface: {},
	}
	tr.followNotes()
	for _, name := range programs {
		tr.services[name] = tr.start(tr.version, name)
	}

	tr.adoptAPool()
	tr.configure()
	tr.useKeys()
	tr.steerMoves()
	tr.finishMoves()
	tr.causeTrouble()
	tr.callRoutes()
	tr.noteSchema()
	tr.noteRows()
	tr.linger()
	tr.verb(0, "teardown", "--confirm", "stoker")

	if *record {
		tr.wantEverythingVisited()
	}
	for _, surface := range slices.Sorted(maps.Keys(tr.seen)) {
		hold(t, surface, tr.seen[surface])
	}
}

// verb runs a verb with --json, wants an exit status, and notes the fields that it prints.
func (tr *tour) verb(status int, verb string, args ...string) {
	tr.t.Helper()
	ended := tr.tryCLI(tr.version, slices.Concat(strings.Fields(verb), args, []string{"--json"})...)
	if ended.status != status {
		tr.t.Fatalf("admin %s %q ended with status %d, want %d:\n%s%s", verb, args, ended.status, status, ended.stdout, ended.stderr)
	}
	if slices.Contains(args, "--dry-run") {
		verb += " --dry-run"
	}
	printed := facts{}
	printed.addShape("admin "+verb+" ", decode(tr.t, ended.stdout))
	for fact := range printed {
		// Whether a reply has these is a matter of timing. The OpenAPI file has both.
		if !strings.Contains(fact, ".waiting"+equals) && !strings.Contains(fact, ".problem"+equals) {
			tr.seen[jsonSurface].add(fact)
		}
	}
}

func (tr *tour) monitoredShard(id string) string {
	addr := tr.newShard(id)
	tr.monitor(addr, &tr.commands)
	return addr
}

func (tr *tour) adoptAPool() {
	const nutcracker = "pool:\n  listen: 127.0.0.1:22121\n  redis: true\n  hash_tag: '{}'\n  servers: ['%s:1 s0', '%s:2 s1']\n"
	pool := tr.file(fmt.Sprintf(nutcracker, tr.monitoredShard("s0"), tr.monitoredShard("s1")))
	tr.verb(0, "import", pool, "--dry-run")
	tr.verb(0, "import", pool)
	tr.verb(0, "takeover", "--wipe", "--wait")
}

// configure stores three configurations: the defaults, one with every setting, and the one that the tour goes on with.
func (tr *tour) configure() {
	tr.verb(2, "apply", "-f", tr.file("version: 1\nfamilies:\n  - tabel: events"))
	tr.verb(0, "apply", "-f", tr.file("version: 1\nfamilies: [{name: gone, key: 'gone:<n>', table: events}]"))
	tr.awaitActiveFamilies()
	tr.verb(0, "apply", "-f", tr.file(tr.testdata("settings.yaml")))
	tr.verb(0, "apply", "-f", tr.file(tr.testdata("stoker.yaml")+"hot_keys: {rate: 1}\n"))
	tr.awaitActiveFamilies()
	tr.topics = tr.readTopics(topics...)
}

func (tr *tour) proxy() proxyReader { return proxyReader{tr.services["proxy"], "the proxy"} }

func (tr *tour) useKeys() {
	tr.proxy().sync()
	for row := 1; row <= rows; row++ {
		tr.proxy().get(fmt.Sprint("order:", row))
	}
	tr.proxy().fill("aside:1", "set by the application")
	tr.proxy().writePlainKeys()

	tr.verb(0, "get", "event:1")
	tr.verb(0, "get", "blob:1")
	tr.verb(1, "get", "arrival:1")
	tr.verb(2, "get", "event:x")
	tr.verb(0, "invalidate", "event:2")
	tr.verb(0, "invalidate", "--family", "event")
	tr.exec(`UPDATE events SET label = 'new' WHERE n = 1; UPDATE actors SET label = 'new'; UPDATE rates SET label = 'new'`)
	tr.verb(0, "sync")
	tr.verb(0, "get", "event:1")
	tr.await("the keys to be recorded as hot", func() bool {
		return tr.holds(`SELECT count(*) = $1 FROM stoker.hot_keys WHERE key LIKE 'order:%'`, rows)
	})
}

// steerMoves works with no worker, so that each move stays in its warm-up.
func (tr *tour) steerMoves() {
	check(tr.t, tr.services["warmup-worker"].Stop())
	addr := tr.monitoredShard("s2")
	add := []string{"s2", addr, "--weight", "3", "--rate", "1000", "--switch-at", "90%", "--wipe"}
	tr.verb(0, "shard add", append(add, "--dry-run")...)
	tr.verb(0, "shard add", add...)
	tr.awaitPhase("warming")
	tr.verb(0, "move pause")
	tr.verb(0, "move rate", "2000")
	tr.verb(0, "status")
	for row := 1; row <= 4; row++ { // some of these are moving
		tr.verb(0, "locate", fmt.Sprint("{", strings.Repeat("x", row*5), "}"))
		tr.verb(0, "locate", fmt.Sprint("event:", row*1111))
	}
	tr.verb(0, "move resume")
	tr.verb(0, "move cancel", "--wait")

	tr.verb(0, "shard add", add...)
	tr.awaitPhase("warming")
	tr.verb(0, "move rollback", "--wait")
	check(tr.t, tr.services["warmup-worker"].Start(tr.ctx()))
	tr.verb(0, "shard add", append(add, "--wait")...)
}

func (tr *tour) finishMoves() {
	replacement := tr.monitoredShard("s2-replacement")
	tr.verb(0, "shard replace", "s2", replacement, "--dry-run")
	tr.verb(0, "shard replace", "s2", replacement, "--force", "--wait")
	tr.verb(0, "shard remove", "s0", "--dry-run")
	tr.verb(0, "shard remove", "s0", "--wait")
	tr.verb(0, "warm", "--dry-run")
	tr.verb(0, "warm", "s1", "--wait")
}

const malformedMessage = "not JSON"

// causeTrouble brings out the fields, metrics and messages that a healthy deployment lacks.
func (tr *tour) causeTrouble() {
	tr.proxy().get("order:1")
	for _, shard := range tr.shards {
		check(tr.t, shard.SetXX(tr.ctx(), "order:1", "stale", time.Hour).Err())
	}
	tr.verb(0, "explain", "order:1")
	tr.verb(1, "audit", "--full", "--repair")

	malformed := &kgo.Record{Topic: "cache-admin", Value: []byte(malformedMessage)}
	check(tr.t, tr.topics.client.ProduceSync(tr.ctx(), malformed).FirstErr())

	// This fills three quarters of the shard's memory, which is enough for an eviction_alert.
	check(tr.t, tr.shards["s1"].SetRange(tr.ctx(), "ballast", 30<<20, "x").Err())
	check(tr.t, tr.shards["s1"].ConfigSet(tr.ctx(), "maxmemory", "42mb").Err())
	tr.verb(0, "doctor")
	tr.verb(0, "changes")
}

// callRoutes notes the routes that answer. A body that no route takes keeps the calls from changing anything.
func (tr *tour) callRoutes() {
	note := func(program, method, path string) {
		status, _, err := tr.services[program].call(tr.ctx(), method, strings.Replace(path, "{id}", "1", 1), "{")
		check(tr.t, err)
		if status != http.StatusNotFound && status != http.StatusMethodNotAllowed {
			tr.seen[routesSurface].add(program + " " + method + " " + path)
		}
	}
	for _, program := range programs {
		for _, path := range []string{"/", "/healthz", "/readyz", "/metrics"} {
			note(program, "GET", path)
		}
	}
	for fact := range schemaFacts(tr.t, "openapi.json") {
		if words := strings.Fields(fact); len(words) == 5 && words[1] == "paths" && words[4] == "security" {
			note("admin", strings.ToUpper(words[3]), words[2])
		}
	}
}

// linger keeps the deployment busy and samples it, for the facts that take time to show. It ends once
// all that is golden has been seen. A recording has nothing to go by, so it takes a fixed time.
func (tr *tour) linger() {
	const recordingTime, longestWait = 15 * time.Second, 40 * time.Second
	began := time.Now()
	for {
		tr.exec(`UPDATE events SET label = label WHERE n = 2`)
		for range 100 {
			for _, key := range []string{"near:1", "blob:1", "setting:clé 1"} {
				tr.proxy().get(key)
			}
		}
		tr.verb(0, "hot-keys")
		tr.verb(0, "status")
		tr.verb(0, "explain", "event:1")
		for name, running := range tr.services {
			tr.seen[metricsSurface].addMetrics(name, running.metrics())
		}
		tr.noteProgress()
		tr.noteKafka()
		tr.noteRedis()
		tr.notePurges()

		elapsed := time.Since(began)
		if *record && elapsed > recordingTime || !*record && (tr.sawAllThatIsGolden() || elapsed > longestWait) {
			return
		}
		time.Sleep(200 * time.Millisecond)
	}
}

func (tr *tour) sawAllThatIsGolden() bool {
	for surface, seen := range tr.seen {
		for _, old := range releases {
			for fact := range old.golden(tr.t, surface) {
				// The teardown is still to come.
				if !seen[fact] && !strings.HasPrefix(fact, "admin teardown ") {
					return false
				}
			}
		}
	}
	return true
}

// wantEverythingVisited keeps a release from being recorded by a tour that misses one of its verbs or metrics.
func (tr *tour) wantEverythingVisited() {
	printed := strings.Join(tr.seen[jsonSurface].sorted(), "\n")
	for fact := range commandsAndFlags(tr.t, tr.version) {
		if verb, _, takesJSON := strings.Cut(fact, " --json"+equals); takesJSON && !strings.Contains(printed, verb+" .") {
			tr.t.Errorf("the tour does not run `%s --json`: add a step that does", verb)
		}
	}
	exported := strings.Join(tr.seen[metricsSurface].sorted(), "\n")
	for _, metric := range documentedMetrics(tr.t, tr.version) {
		if !strings.Contains(exported, " "+metric+equals) {
			tr.t.Errorf("the tour does not bring out the metric %s: add a step that does", metric)
		}
	}
}
