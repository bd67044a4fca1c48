package test

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

const trialFile = "version: 1\nfamilies:\n  - {name: kv, key: 'kv:<id>', table: kv, value: value, ttl: 1h}\n"

// trial is a `stoker dev` that has said that it is ready.
type trial struct {
	*testenv.Program
	shell
	name    string // of its schema, publication and slot
	servers []string
}

func (s shell) save(text string) {
	s.T.Helper()
	s.Check(os.WriteFile(filepath.Join(s.dir, "stoker.yaml"), []byte(text), 0o644))
}

func (r rig) trialShell(vars ...string) shell {
	user := r.shell("STOKER_DATABASE_URL=" + r.Env.DatabaseURL).with(vars...)
	user.save(trialFile)
	return user
}

func (s shell) dev() trial {
	s.T.Helper()
	program := s.background("Ctrl-C ends the trial", "dev")
	printed := regexp.MustCompile(`(?s)redis-cli -p (\d+).*STOKER_ADMIN_URL=(\S+) STOKER_NAME=(\w+).*add s3 (\S+)`).FindStringSubmatch(program.Log())
	program.Addr = "127.0.0.1:" + printed[1]
	started := trial{Program: program, shell: s.with("STOKER_ADMIN_URL=" + printed[2]), name: "stoker_" + printed[3], servers: printed[4:]}

	status, err := api.Client{URL: printed[2], Token: s.Env.AdminToken}.Status(s.Ctx())
	s.Check(err)
	for _, shard := range status.Shards {
		started.servers = append(started.servers, shard.Addr)
	}
	return started
}

func (t trial) awaitSaid(text string) {
	t.T.Helper()
	t.Await(fmt.Sprintf("the trial to say %q", text), func() bool { return strings.Contains(t.Log(), text) })
}

// wantAfterSync wants the value of a key, as of the commits so far.
func (t trial) wantAfterSync(key, value string) {
	t.T.Helper()
	t.call(0, `In sync`, "stoker", "sync")
	t.call(0, "^"+value+"\n$", "stoker", "get", key)
}

// left returns which of its slot, publication and schema the database has.
func (t trial) left() (found string) {
	t.T.Helper()
	t.Check(t.DB.QueryRow(t.Ctx(), `
		SELECT concat_ws(' ', (SELECT 'slot' FROM pg_replication_slots WHERE slot_name = $1::text),
			(SELECT 'publication' FROM pg_publication WHERE pubname = $1::text),
			(SELECT 'schema' FROM pg_namespace WHERE nspname = $1::text))`, t.name).Scan(&found))
	return found
}

func (t trial) awaitServersGone() {
	t.T.Helper()
	for _, addr := range t.servers {
		t.Await("the Redis server at "+addr+" to end", func() bool {
			conn, err := net.Dial("tcp", addr)
			if err == nil {
				t.Check(conn.Close())
			}
			return err != nil
		})
	}
}

// end stops the trial as a user would, and wants nothing to be left of it.
func (t trial) end() {
	t.T.Helper()
	t.Check(t.Stop())
	if left := t.left(); t.ExitCode() != 0 || left != "" {
		t.T.Errorf("it ended with status %d, and left %q", t.ExitCode(), left)
	}
	t.awaitServersGone()
}

// onlyOnPath returns a PATH that has just these programs, each under the name that it is mapped from.
func (r rig) onlyOnPath(programs map[string]string) string {
	dir := r.T.TempDir()
	for name, program := range programs {
		path, err := exec.LookPath(program)
		r.Check(err)
		r.Check(os.Symlink(path, filepath.Join(dir, name)))
	}
	return "PATH=" + dir
}

// It changes only the database's URL and the ports. Pagila is by Devrim Gündüz and its other authors.
func TestTheReadmeGivesACachedReadInFourCommands(t *testing.T) {
	schema, data := testserver.Data(t, "pagila/pagila-schema.sql"), testserver.Data(t, "pagila/pagila-data.sql")
	stoker := testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	if output, err := exec.Command("psql", "-q", "-v", "ON_ERROR_STOP=1", r.Env.DatabaseURL, "-f", schema, "-f", data).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	block := regexp.MustCompile("(?s)## Use it.*?```sh\n(.*?)\n```").FindStringSubmatch(r.readFile("../README.md"))[1]
	commands := strings.Split(regexp.MustCompile(` +#.*`).ReplaceAllString(block, ""), "\n")
	if len(commands) != 4 || !strings.HasPrefix(commands[0], "export STOKER_DATABASE_URL=") || commands[2] != "stoker dev" {
		t.Fatalf("the README has %q", commands)
	}

	path := r.onlyOnPath(map[string]string{"stoker": stoker, "redis-server": "redis-server", "redis-cli": "redis-cli"})
	user := r.shell("STOKER_DATABASE_URL="+r.Env.DatabaseURL, path)
	typed := func(line string) string {
		cmd := exec.CommandContext(r.Ctx(), "/bin/sh", "-c", line)
		cmd.Env = user.vars
		cmd.Dir = user.dir
		output, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", line, err, output)
		}
		return string(output)
	}
	if said := typed(commands[1]); !strings.Contains(said, commands[3]) {
		t.Errorf("init does not lead to %q:\n%s", commands[3], said)
	}
	running := user.dev()
	get := strings.Replace(commands[3], "7379", local.Port(running.Addr), 1)
	if value := typed(get); !strings.Contains(value, `"title":"ACADEMY DINOSAUR"`) {
		t.Fatalf("read %s", value)
	}
	user = running.shell
	user.call(0, `Cached +"\{.*Postgres +matches`, "stoker", "explain", "film:1")

	r.Exec(`UPDATE film SET title = 'NEW' WHERE film_id = 1`)
	r.Await("the new title", func() bool { return strings.Contains(typed(get), `"title":"NEW"`) })
	user.call(0, `done`, "stoker", "shard", "add", "s3", running.servers[0], "--wait")

	// The most read tables make a valid file too.
	user.call(0, `Wrote`, "stoker", "init", "--force")
	running.awaitSaid("Applied version 2")
	running.end()
	if log := running.Log(); strings.Contains(log, "level=") || strings.Contains(log, "error") {
		t.Errorf("a first trial is not quiet:\n%s", log)
	}
}

func TestAReadDuringATrialsStartWaitsForItsRow(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	r.Exec(kvTable)
	starting := r.trialShell().background("Starting a trial", "dev")
	r.Dial(starting.Addr).Want("GET kv:1", "$3 old")
}

func TestATrialAppliesEachSave(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	r.Exec(kvTable)
	running := r.trialShell(r.onlyOnPath(map[string]string{"valkey-server": "redis-server"})).dev()

	running.save(trialFile + "  - {name: later, key: 'later:<id>', table: later}\n")
	running.awaitSaid("stoker.yaml line 4: the database has no table later")
	running.awaitSaid("The last good version stays")
	running.wantAfterSync("kv:1", "old")

	// The same text counts again, and so does a file that an editor renames into place.
	r.Exec(`CREATE TABLE later (id int PRIMARY KEY); INSERT INTO later VALUES (7)`)
	path := filepath.Join(running.dir, "stoker.yaml")
	r.Check(os.Rename(r.file(r.readFile(path)), path))
	running.awaitSaid("Applied version 2. Families: kv, later.")
	running.wantAfterSync("later:7", `\{"id":7\}`)

	r.Check(os.Remove(path))
	running.awaitSaid("no such file")
	running.save(trialFile)
	running.awaitSaid("Applied version 3. Families: kv.")

	r.Check(syscall.Kill(running.PID(), syscall.SIGHUP))
	running.awaitSaid("Removed the trial")
	if left := running.left(); left != "" {
		t.Errorf("a closed terminal left %q", left)
	}
}

func TestAKilledTrialHoldsNothingAndTheNextRemovesIt(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	r.Exec(kvTable + `; CREATE SCHEMA stoker_trial_0123456789abcdef; CREATE PUBLICATION stoker_trial_0123456789abcdef`)
	killed := r.trialShell().dev()
	needed := r.trialShell().dev()
	living := r.trialShell().dev()
	if left := killed.left(); left != "slot publication schema" {
		t.Fatalf("a running trial has %q", left)
	}
	r.Exec(`CREATE VIEW mine AS SELECT * FROM ` + needed.name + `.rings`)

	for _, victim := range []trial{killed, needed} {
		r.Check(syscall.Kill(victim.PID(), syscall.SIGKILL))
		victim.awaitServersGone()
		r.Await("Postgres to drop the slot and the connections", func() bool {
			connections := r.Number(`SELECT count(*) FROM pg_stat_activity WHERE application_name = $1`, victim.name)
			return connections == 0 && victim.left() == "publication schema"
		})
	}

	next := r.trialShell().dev()
	next.awaitSaid("DROP PUBLICATION IF EXISTS " + killed.name)
	next.awaitSaid("could not remove an earlier trial")
	if got := []string{killed.left(), needed.left(), living.left()}; fmt.Sprintf("%q", got) != `["" "schema" "slot publication schema"]` {
		t.Errorf("the killed trial, the one with a user's view and the living one have %q", got)
	}
	r.Exec(`SELECT * FROM mine; DROP SCHEMA stoker_trial_0123456789abcdef; DROP PUBLICATION stoker_trial_0123456789abcdef`)

	living.wantAfterSync("kv:1", "old")
	next.end()
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	living.wantAfterSync("kv:1", "new")
	living.end()
}

func TestANewTemporarySlotIsAGap(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	r.Exec(kvTable)
	running := r.trialShell().dev()
	running.wantAfterSync("kv:1", "old")

	// The row changes while there is no slot, so only a flush can clear its key.
	r.Check(running.Freeze())
	r.Exec(`SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots WHERE slot_name = $1::text AND temporary`, running.name)
	r.Await("the slot to go", func() bool { return running.left() == "publication schema" })
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	r.Check(running.Thaw())

	running.awaitSaid("flushing every family")
	running.wantAfterSync("kv:1", "new")
	running.end()
}

func TestATrialLeavesARealDeploymentAlone(t *testing.T) {
	testenv.Binary(t, "stoker")
	r, _ := start(t, kvTable, kvFamilies)
	var calls atomic.Int32
	outside := httptest.NewUnstartedServer(http.NotFoundHandler())
	outside.Config.ConnState = func(net.Conn, http.ConnState) { calls.Add(1) }
	outside.Start()
	defer outside.Close()

	user := r.shell(r.Variables()...).with("STOKER_KAFKA_BROKERS=" + outside.Listener.Addr().String())
	user.save(fmt.Sprintf(`version: 1
cdn: {provider: webhook, endpoints: [%q]}
debezium: {topic: changes}
families:
  - {name: kv, key: 'kv:<id>', table: kv, value: value, cdn: {tags: ['kv-<id>']}}`, outside.URL))
	running := user.dev()
	running.awaitSaid("ignores `cdn`")
	running.awaitSaid("ignores `debezium`")
	running.wantAfterSync("kv:1", "old")
	client := r.Client()
	r.want(client, "kv:1", "old")
	r.Exec(`UPDATE kv SET value = 'new' WHERE id = 1`)
	running.wantAfterSync("kv:1", "new")
	running.end()

	r.commit(`UPDATE kv SET value = 'newer' WHERE id = 1`, client)
	r.want(client, "kv:1", "newer")
	if calls.Load() > 0 {
		t.Error("the trial has called Kafka or the CDN")
	}
}

func TestATrialThatCannotStartLeavesNothing(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{})
	user := r.shell("STOKER_DATABASE_URL="+r.Env.DatabaseURL, "STOKER_LISTEN=127.0.0.1:0", "STOKER_PROXY_LISTEN=127.0.0.1:0")
	user.call(2, "no stoker.yaml: write one with `stoker init`", "stoker", "dev")
	user.save("version: 1\nfamilies:\n  - tabel: kv")
	user.call(2, `^error: stoker.yaml line 3: `, "stoker", "dev")
	user.save(trialFile)
	user.with("PATH="+t.TempDir()).call(2, `no redis-server or valkey-server.*install`, "stoker", "dev")
	user.with(r.onlyOnPath(map[string]string{"redis-server": "false"})).call(2, `redis-server: it exited`, "stoker", "dev")
	user.with("STOKER_PROXY_LISTEN=:7379").call(2, `only on loopback`, "stoker", "dev")
	user.call(2, `Removed the trial.*line 3: the database has no table kv`, "stoker", "dev")

	if n := r.Number(`SELECT (SELECT count(*) FROM pg_namespace WHERE nspname ~ '^stoker') + (SELECT count(*) FROM pg_publication)`); n > 0 {
		t.Errorf("%d schemas and publications are left", n)
	}
}

func TestATrialThatWaitsForItsSlotCanBeEnded(t *testing.T) {
	testenv.Binary(t, "stoker")
	r := bare(t, testenv.Options{Postgres: testserver.Postgres(t)}) // an open transaction holds up every new slot on a server
	r.Exec(kvTable)
	writer, err := r.DB.Begin(t.Context())
	r.Check(err)
	defer func() { r.Check(writer.Rollback(t.Context())) }()
	_, err = writer.Exec(r.Ctx(), `UPDATE kv SET value = 'new' WHERE id = 1`)
	r.Check(err)
	slots := func() int64 { return r.Number(`SELECT count(*) FROM pg_replication_slots`) }

	stopped := r.trialShell().background("end them (see pg_stat_activity)", "dev")
	r.Check(stopped.Stop())
	if !strings.Contains(stopped.Log(), "Removed the trial") || stopped.ExitCode() != 0 || slots() > 0 {
		t.Errorf("it ended with status %d and %d slots", stopped.ExitCode(), slots())
	}

	killed := r.trialShell().background("Starting a trial", "dev")
	r.Await("the slot to be begun", func() bool { return slots() == 1 })
	r.Check(killed.Kill())
	r.Await("Postgres to give the slot up", func() bool { return slots() == 0 })
}

func TestTheKeptDemoHasAProxy(t *testing.T) {
	demo := exec.Command(testenv.Binary(t, "demo"), "--seconds", "2", "--keep")
	r := bare(t, testenv.Options{})
	output, err := demo.StdoutPipe()
	r.Check(err)
	r.Check(demo.Start())
	defer func() {
		r.Check(demo.Process.Signal(os.Interrupt))
		r.Check(demo.Wait())
	}()

	for lines := bufio.NewScanner(output); lines.Scan(); {
		if words := strings.Fields(lines.Text()); len(words) == 5 && words[0] == "redis-cli" {
			if value := r.Dial("127.0.0.1:" + words[2]).Do("GET " + words[4]); !strings.Contains(value, "42") {
				t.Errorf("%s gave %s", lines.Text(), value)
			}
			return
		}
	}
	t.Error("the demo printed no redis-cli command")
}
