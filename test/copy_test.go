package test

import (
	"bytes"
	"context"
	"fmt"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/service/invalidate/purge"
	"github.com/stokercache/stoker/pkg/cache"
)

// production is a deployment with cached rows, a login and a CDN.
type production struct {
	rig
	postgres *local.Server
	shard    *testenv.Shard
	cdn      *hook
}

func newProduction(t *testing.T) production {
	t.Helper()
	t.Parallel()
	p := production{postgres: testserver.LocalPostgres(t), cdn: &hook{}}
	p.rig = rig{testenv.New(t, testenv.Options{Postgres: p.postgres})}
	server := httptest.NewServer(p.cdn)
	t.Cleanup(server.Close)
	p.Env.CDNToken = "secret"
	p.shard = p.Shard("s0")
	p.setUp(kvTable, fmt.Sprintf(`cdn: {provider: webhook, endpoints: [%q], repeat_after: 0}
audit: {rate: 0}
families: [{name: kv, key: "kv:<id>", table: kv, value: value, cdn: {tags: [kv-<id>]}}]`, server.URL), p.shard)
	p.want(p.Client(), "kv:1", "old", "kv:2", "old")
	p.Dial(p.Proxy()).Want("SET login kept", "+OK")
	p.awaitTier(purge.Group)
	return p
}

// postgresTool runs one of Postgres's client programs, and returns all that it prints.
func postgresTool(input []byte, name string, args ...string) ([]byte, error) {
	bin, err := local.PostgresBin()
	if err != nil {
		return nil, err
	}
	var problems bytes.Buffer
	tool := exec.Command(filepath.Join(bin, name), args...)
	tool.Stdin = bytes.NewReader(input)
	tool.Stderr = &problems
	output, err := tool.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", name, err, &problems)
	}
	return output, nil
}

// stagingAt returns the same deployment as it is seen in a copy, whose rows it marks.
func (p production) stagingAt(url string) rig {
	staging := rig{p.At(url)}
	staging.Exec(`UPDATE kv SET value = 'staging'`)
	return staging
}

// copy makes a copy of the database in one of the ways that teams do.
func (p production) copy(how string) rig {
	p.T.Helper()
	on := func(server *local.Server) string {
		return strings.Replace(p.Env.DatabaseURL, p.postgres.Addr, server.Addr, 1)
	}
	switch how {
	case "base backup":
		return p.stagingAt(on(testserver.Own(p.T, func() (*local.Server, error) { return local.StartClone(p.Ctx(), p.postgres.Addr) })))
	case "promoted replica":
		url := p.Replica()
		_, err := postgresTool(nil, "psql", "-c", "SELECT pg_promote()", url)
		p.Check(err)
		return p.stagingAt(url)
	}

	url := local.PostgresURL(p.postgres.Addr, "staging")
	p.Exec(`CREATE DATABASE staging`)
	if how == "dump" {
		url = local.PostgresURL(testserver.LocalPostgres(p.T).Addr, "postgres")
	}
	dump, err := postgresTool(nil, "pg_dump", p.Env.DatabaseURL)
	p.Check(err)
	_, err = postgresTool(dump, "psql", "-v", "ON_ERROR_STOP=1", url)
	p.Check(err)
	return p.stagingAt(url)
}

// startOn starts every service on a copy, and waits until its status has a reason, or the copy is taken for the original.
func (p production) startOn(staging rig, reason string) {
	p.T.Helper()
	staging.Run(stack.Admin)
	_, err := staging.Start(stack.Worker, stack.Invalidator)
	p.Check(err)
	p.Await("the copy's status to say: "+reason, func() bool {
		said := staging.status().Copy
		if said == "" {
			p.T.Fatal("the copy is taken for the original")
		}
		return strings.Contains(said, reason)
	})
}

// useAsStaging reads and writes through a copy as its application would.
func (p production) useAsStaging(staging rig) *cache.Client {
	p.T.Helper()
	client := staging.Client()
	staging.want(client, "kv:1", "staging", "kv:3", "staging")
	staging.Dial(staging.Proxy()).Want("SET login staging", "-…")
	if reply := staging.Dial(staging.Env.ProxyListen).Do("GET login"); !strings.Contains(reply, "a copy") {
		p.T.Errorf("a plain key in a copy gives %s", reply)
	}
	_, err := staging.Admin.Submit(p.Ctx(), wipe(add(staging.Shard("s1"))))
	wantError(p.T, err, "a copy", "admin adopt")
	return client
}

// becomeStaging follows the steps of docs/postgres.md for a staging copy.
func (p production) becomeStaging(staging rig, client *cache.Client) {
	p.T.Helper()
	_, err := staging.Admin.Adopt(p.Ctx(), home.Adoption{Fresh: true})
	wantError(p.T, err, "STOKER_KAFKA_BROKERS")

	p.Check(staging.Stop())
	staging.Env.KafkaBrokers = nil
	staging.Run(stack.Admin)
	p.Await("the first doubt to pass", func() bool {
		said := staging.status().Copy
		return !strings.Contains(said, "started anew") && !strings.Contains(said, "listening")
	})
	staging.cli(0, "new deployment", "adopt", "--fresh")
	staging.Run(stack.Worker, stack.Invalidator)
	_, err = staging.Move(p.Ctx(), add(p.shard))
	wantError(p.T, err, "another Stoker deployment")
	staging.Do(add(staging.Shard("s0")))
	p.Await("the copy to cache", func() bool { return staging.readAll(client, []string{"kv:1"}) == 0 })
	staging.commit(changeRow1, client)
	staging.want(client, "kv:1", "new")
	p.wantUntouched()
}

func (p production) wantUntouched() {
	p.T.Helper()
	client := p.Client()
	p.sync(client)
	p.wantHits(client, "kv:1", "old", "kv:2", "old")
	p.want(client, "kv:3", "old")
	if purged, _ := p.cdn.count("family:kv"); p.shard.Value("login") != "kept" || purged != 2 {
		p.T.Errorf("production's login is %q, and its CDN has had %d purges, want the 2 of its set-up", p.shard.Value("login"), purged)
	}
}

func TestRuleOwnDatabase(t *testing.T) {
	p := newProduction(t)
	staging := p.copy("dump")
	p.startOn(staging, "is a copy")
	client := p.useAsStaging(staging)
	p.Check(client.Invalidate(p.Ctx(), "kv:1"))

	_, err := staging.Admin.Adopt(p.Ctx(), home.Adoption{})
	wantError(t, err, "still get heartbeats")
	diagnosis, err := staging.Admin.Doctor(p.Ctx())
	if !strings.Contains(fmt.Sprint(diagnosis), "is a copy") || staging.Number(`SELECT count(*) FROM pg_replication_slots`) > 0 {
		t.Errorf("want no slot, and doctor to tell of the copy: %v (%v)", diagnosis, err)
	}
	p.wantUntouched()
	p.becomeStaging(staging, client)
}

func TestACopyOnTheSameServerLeavesTheOriginalAlone(t *testing.T) {
	p := newProduction(t)
	staging := p.copy("dump on the same server")
	p.startOn(staging, "is a copy")
	p.useAsStaging(staging)

	_, err := staging.Admin.Adopt(p.Ctx(), home.Adoption{Fresh: true})
	wantError(t, err, "STOKER_NAME")
	_, err = staging.Admin.Teardown(p.Ctx(), configure.Teardown{Confirm: p.Env.Name.Postgres()})
	p.Check(err)
	p.wantUntouched()
}

// underTheSameHosts stands for a staging network in which the database has production's name.
func underTheSameHosts(staging rig) rig {
	_, err := staging.Control.Exec(staging.Ctx(), `UPDATE stoker.deployment SET hosts = $1`, staging.Control.Hosts())
	staging.Check(err)
	return staging
}

func TestRuleOthersHeartbeats(t *testing.T) {
	p := newProduction(t)
	staging := underTheSameHosts(p.copy("base backup"))
	staging.want(staging.Client(), "kv:1", "staging", "kv:3", "staging") // before any service runs there
	p.startOn(staging, "heartbeats from another database")
	client := p.useAsStaging(staging)

	soon, cancel := context.WithTimeout(p.Ctx(), 500*time.Millisecond)
	defer cancel()
	if client.Invalidate(soon, "kv:1") == nil {
		t.Error("an invalidation is done while the shards may yet turn out to be this database's")
	}
	p.wantUntouched()
	p.becomeStaging(staging, client)
}

func TestAfterAMinuteOfOthersHeartbeatsACloneIsACopyForGood(t *testing.T) {
	p := newProduction(t)
	staging := underTheSameHosts(p.copy("promoted replica"))
	p.startOn(staging, "heartbeats from another database")
	client := p.useAsStaging(staging)

	halfway := time.Now().Add(30 * time.Second)
	p.Await("half of the minute", func() bool { return time.Now().After(halfway) })
	p.Await("the verdict", func() bool { return strings.Contains(staging.status().Copy, "is a copy") })
	staging.sync(client)
	p.wantUntouched()

	p.Check(p.Stop())
	p.Check(staging.Stop())
	p.startOn(staging, "is a copy")
}

func TestRuleKnownHost(t *testing.T) {
	p := newProduction(t)
	p.Check(p.Stop())
	staging := p.copy("base backup")
	p.startOn(staging, "the deployment's was at "+p.postgres.Addr)
	p.useAsStaging(staging)

	p.Run(everyService...)
	p.wantUntouched()
}

func TestAMovedDatabaseIsAdoptedWithItsPlainKeys(t *testing.T) {
	for _, how := range []string{"dump", "promoted replica"} {
		t.Run(how, func(t *testing.T) {
			p := newProduction(t)
			p.Check(p.Stop())
			moved := p.copy(how)
			p.startOn(moved, "a copy")
			client := moved.Client()

			moved.cli(0, "s0", "adopt")
			moved.sync(client)
			moved.want(client, "kv:1", "staging", "kv:2", "staging")
			p.Await("the successor to cache", func() bool { return moved.readAll(client, []string{"kv:1"}) == 0 })
			moved.Dial(moved.Proxy()).Want("GET login", "$4 kept")
			p.Await("the CDN to be purged", func() bool { purged, _ := p.cdn.count("family:kv"); return purged > 2 })
			moved.cli(2, "nothing to adopt", "adopt")
		})
	}
}

func TestRuleSuperseded(t *testing.T) {
	p := newProduction(t)
	p.Check(p.Stop())
	moved := p.copy("dump")
	p.startOn(moved, "is a copy")
	moved.cli(0, "s0", "adopt")
	moved.sync(moved.Client())
	p.Check(moved.Stop())

	// The successor's services are down, and somebody starts those of the old database.
	marked := func() string { return p.shard.Redis.HGet(p.Ctx(), "stoker:shard", "incarnation").Val() }
	successor := marked()
	p.Run(stack.Admin)
	p.Await("the original to stand back, or to take over", func() bool { return p.status().Copy != "" || marked() != successor })
	if marked() != successor || p.shard.Value("login") != "kept" {
		t.Fatal("the old database has taken the shard back")
	}
	p.want(p.Client(), "kv:1", "old")
}

func TestACopyWithAnOlderRingIsAdoptedOnlyWithWipe(t *testing.T) {
	p := newProduction(t)
	moved := p.copy("dump")
	p.Do(add(p.Shard("s1")))
	p.Check(p.Stop())
	p.startOn(moved, "is a copy")

	moved.cli(2, "--wipe", "adopt")
	moved.cli(0, "being emptied", "adopt", "--wipe")
	client := moved.Client()
	moved.sync(client)
	moved.want(client, "kv:1", "staging")
	moved.Dial(moved.Proxy()).Want("GET login", "$-1")
}
