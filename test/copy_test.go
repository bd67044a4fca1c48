package test

import (
	"bytes"
	"fmt"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/invalidate/purge"
)

// production is a deployment with cached rows, a login and a CDN, and a dump of it on another server.
type production struct {
	rig
	shard   *testenv.Shard
	cdn     *hook
	staging rig
}

func newProduction(t *testing.T) production {
	t.Helper()
	p := production{rig: bare(t, testenv.Options{}), cdn: &hook{}}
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

	p.staging = rig{testenv.New(t, testenv.Options{Postgres: testserver.Postgres(t)})}
	p.staging.Env.Name = p.Env.Name
	p.staging.Env.CDNToken = p.Env.CDNToken
	p.staging.Control.Name = p.Env.Name
	bin, err := local.PostgresBin()
	p.Check(err)
	dump, err := exec.Command(filepath.Join(bin, "pg_dump"), "--inserts", p.Env.DatabaseURL).Output()
	p.Check(err)
	restore := exec.Command(filepath.Join(bin, "psql"), "-v", "ON_ERROR_STOP=1", p.staging.Env.DatabaseURL)
	restore.Stdin = bytes.NewReader(dump)
	if output, err := restore.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	p.staging.Exec(`UPDATE kv SET value = 'staging'`)
	return p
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
	staging := p.staging
	staging.Run(stack.Admin)
	invalidator, err := staging.Start(stack.Worker, stack.Invalidator)
	p.Check(err)
	p.Await("the copy's invalidator to say why it waits, or production to be harmed", func() bool {
		return strings.Contains(fmt.Sprint(invalidator.Ready(p.Ctx())), "is a copy") || p.shard.Value("login") == ""
	})
	client := staging.Client()
	staging.want(client, "kv:1", "staging", "kv:3", "staging")
	p.Check(client.Invalidate(p.Ctx(), "kv:1"))
	p.wantUntouched()

	staging.Dial(staging.Proxy()).Want("SET login staging", "-…")
	_, err = staging.Admin.Submit(p.Ctx(), wipe(add(staging.Shard("s1"))))
	wantError(t, err, "is a copy", "admin adopt")
	_, err = staging.Admin.Adopt(p.Ctx(), configure.Adoption{})
	wantError(t, err, "still gets heartbeats")
	_, err = staging.Admin.Adopt(p.Ctx(), configure.Adoption{Fresh: true})
	wantError(t, err, "STOKER_KAFKA_BROKERS")
	diagnosis, err := staging.Admin.Doctor(p.Ctx())
	if !strings.Contains(fmt.Sprint(diagnosis), "is a copy") || !staging.status().Copy || staging.Number(`SELECT count(*) FROM pg_replication_slots`) > 0 {
		t.Errorf("want no slot, and status and doctor to tell of the copy: %v (%v)", diagnosis, err)
	}
	p.wantUntouched()

	// With no Kafka in common, the copy can be a deployment of its own.
	p.Check(staging.Stop())
	staging.Env.KafkaBrokers = nil
	staging.Run(stack.Admin)
	staging.cli(0, "new deployment", "adopt", "--fresh")
	staging.Run(stack.Worker, stack.Invalidator)
	_, err = staging.Move(p.Ctx(), add(p.shard))
	wantError(t, err, "another deployment")
	staging.Do(add(staging.Shard("s0")))
	p.Await("the copy to cache", func() bool { return staging.readAll(client, []string{"kv:1"}) == 0 })
	staging.commit(changeRow1, client)
	staging.want(client, "kv:1", "new")
	p.wantUntouched()
}

func TestAMovedDatabaseIsAdoptedWithItsPlainKeys(t *testing.T) {
	p := newProduction(t)
	moved := p.staging
	p.Check(p.Stop())
	moved.Run(stack.Admin)
	_, err := moved.Start(stack.Worker, stack.Invalidator)
	p.Check(err)
	client := moved.Client()

	moved.cli(0, "s0", "adopt")
	moved.sync(client)
	moved.want(client, "kv:1", "staging", "kv:2", "staging")
	moved.wantHits(client, "kv:1", "staging")
	moved.Dial(moved.Proxy()).Want("GET login", "$4 kept")
	p.Await("the CDN to be purged", func() bool { purged, _ := p.cdn.count("family:kv"); return purged > 2 })
	moved.cli(2, "nothing to adopt", "adopt")
}
