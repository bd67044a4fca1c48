package test

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Every password and token in this test has this in it, the wrong ones too.
const secret = "s3cr3t"

// secured runs the real programs with TLS and credentials on every link, and the least rights.
type secured struct {
	rig
	pki       testserver.PKI
	variables []string
	processes []*local.Process
	said      strings.Builder
}

func (s *secured) database(role, password, ca string) string {
	return strings.NewReplacer("//postgres@", "//"+role+":"+password+"@", "sslmode=disable", "sslmode=verify-full&sslrootcert="+ca).Replace(s.Env.DatabaseURL)
}

func (s *secured) as(role string) string {
	return "STOKER_DATABASE_URL=" + s.database("stoker_"+role, secret, s.pki.CA)
}

// run wants a pattern in a command's output. Words with "=" before the program are variables.
func (s *secured) run(pattern string, command ...string) {
	s.T.Helper()
	at := slices.IndexFunc(command, func(word string) bool { return !strings.Contains(word, "=") })
	path, err := exec.LookPath(command[at])
	if err != nil {
		path = testenv.Binary(s.T, command[at])
	}
	cmd := exec.CommandContext(s.Ctx(), path, command[at+1:]...)
	cmd.Env = slices.Concat(s.variables, command[:at])
	output, _ := cmd.CombinedOutput()
	s.said.Write(output)
	if !regexp.MustCompile("(?s)" + pattern).Match(output) {
		s.T.Fatalf("%q: want /%s/ in:\n%s", command, pattern, output)
	}
}

// start returns once the service's verb ready, or else its log, has a pattern.
func (s *secured) start(program, pattern string, variables ...string) (p *local.Process, addr string) {
	s.T.Helper()
	addr, err := local.FreeAddr()
	s.Check(err)
	p = &local.Process{Path: testenv.Binary(s.T, program), Dir: s.T.TempDir(), Env: slices.Concat(s.variables, variables, []string{"STOKER_LISTEN=" + addr})}
	if program == "admin" {
		p.Args = []string{"serve"}
	}
	p.Ready = func(ctx context.Context) error {
		cmd := exec.CommandContext(ctx, p.Path, "ready")
		cmd.Env = p.Env
		output, err := cmd.CombinedOutput()
		s.said.Write(output)
		if pattern == "" && err == nil || pattern != "" && regexp.MustCompile(pattern).MatchString(string(output)+p.Log()) {
			return nil
		}
		return errors.New(string(output))
	}
	s.processes = append(s.processes, p)
	s.T.Cleanup(func() {
		s.Check(p.Kill())
		if s.T.Failed() {
			s.T.Log(program, p.Log())
		}
	})
	s.Check(p.Start(s.Ctx()))
	return p, addr
}

func TestEveryLinkSecuredWithTheLeastRights(t *testing.T) {
	testenv.Binary(t, "admin")
	t.Parallel()
	pki, other := testserver.NewPKI(t, "ann"), testserver.NewPKI(t, "stranger")
	broker, brokerAddr := testserver.SecureKafka(t, pki, secret)
	s := &secured{rig: rig{testenv.New(t, testenv.Options{Postgres: testserver.SecurePostgres(t, pki), Kafka: []*local.Server{broker}})}, pki: pki}
	proxy, err := local.FreeAddr()
	s.Check(err)
	s.variables = []string{
		"PATH=" + os.Getenv("PATH"), "USER=ann", "STOKER_LOG_LEVEL=debug", "STOKER_NAME=" + string(s.Env.Name), "STOKER_REDIS_TIMEOUT=10s",
		"STOKER_ADMIN_TOKEN=admin-" + secret, "STOKER_VIEW_TOKEN=view-" + secret, "STOKER_PROXY_PASSWORD=" + secret, "STOKER_PROXY_LISTEN=" + proxy,
		"STOKER_TLS_CERT=" + pki.Pair, "STOKER_TLS_KEY=" + pki.Pair, "STOKER_TLS_CLIENT_CA=" + pki.CA,
		"STOKER_KAFKA_BROKERS=" + brokerAddr, "STOKER_KAFKA_CA=" + pki.CA, "STOKER_KAFKA_SASL=scram-sha-512", "STOKER_KAFKA_USERNAME=stoker", "STOKER_KAFKA_PASSWORD=" + secret,
		"STOKER_REDIS_USERNAME=stoker", "STOKER_REDIS_PASSWORD=" + secret,
	}
	for _, link := range []string{"STOKER_REDIS_", "STOKER_ADMIN_"} {
		s.variables = append(s.variables, link+"CA="+pki.CA, link+"CERT="+pki.Pair, link+"KEY="+pki.Pair)
	}
	schema := s.Env.Name.Postgres()
	psql := func(file string) {
		s.run(`^$`, "psql", "-q", s.Env.DatabaseURL, "-v", "schema="+schema, "-v", "tables=kv", "-f", "../deploy/postgres/"+file)
	}
	s.Exec(kvTable)
	s.Exec(`CREATE TABLE keyless (id int)`)
	s.run("no replica identity on keyless", "psql", "-q", s.Env.DatabaseURL, "-v", "schema="+schema, "-v", "tables=kv, keyless", "-f", "../deploy/postgres/roles.sql")
	s.Exec(`UPDATE keyless SET id = 1`)
	psql("roles.sql")
	for _, role := range []string{"admin", "invalidator", "worker", "reader"} {
		s.Exec("ALTER ROLE stoker_" + role + " PASSWORD '" + secret + "'")
	}
	_, admin := s.start("admin", "", s.as("admin"))
	s.variables = append(s.variables, "STOKER_ADMIN_URL=https://"+admin)
	psql("grants.sql")
	s.start("warmup-worker", "", s.as("worker"), "STOKER_KAFKA_SASL=plain")
	s.start("invalidator", "", s.as("invalidator"), "STOKER_KAFKA_SASL=SCRAM-SHA-256")
	s.start("proxy", "", s.as("reader"))

	// The main job.
	s0, s1 := s.SecureShard("s0", pki, "../deploy/redis/users.acl", secret), s.SecureShard("s1", pki, "../deploy/redis/users.acl", secret)
	s.run("done", "admin", "shard", "add", "s0", s0.Addr, "--wait")
	s.run("Applied", "admin", "apply", "-f", s.file("version: 1"+kvFamilies))
	cli := func(pattern string, words ...string) {
		t.Helper()
		s.run(pattern, append([]string{"redis-cli", "-p", local.Port(proxy), "--no-auth-warning", "-a", secret, "--tls", "--cacert", pki.CA, "--cert", pki.Pair, "--key", pki.Pair}, words...)...)
	}
	cli("OK", "STOKER.SYNC")
	cli(`^(old\n){20}$`, append([]string{"MGET"}, keysOf("kv:", 20)...)...)
	cli("OK", "MSET", "a", "1", "b", "1", "c", "1", "d", "1")
	s.awaitHotKeys(20)
	s.run("done.* hot keys stored", "admin", "shard", "add", "s1", s1.Addr, "--wait")
	s.Exec(`UPDATE kv SET value = 'new'`)
	cli("OK", "STOKER.SYNC")
	cli(`^new\n(1\n){4}$`, "MGET", "kv:1", "a", "b", "c", "d")
	cli("^2\n", "EVAL", "return redis.call('INCR', KEYS[1])", "1", "a")
	cli("^1\n", "DEL", "kv:1")
	s.run("0 stale", "admin", "audit", "--full")
	s.run("ok +shard s0|warning +shard s0", "admin", "doctor")
	s.run(`ann at 127.0.0.1 \(admin token, certificate CN=ann\) +add s1=127\S+ +move 2.*apply stoker.yaml +version 1`, "admin", "changes")
	s.Await("each process to report", func() bool { return s.Number(`SELECT count(*) FROM stoker.reports`) >= 2 })
	for _, p := range s.processes {
		if strings.Contains(p.Log(), "permission denied") || strings.Contains(p.Log(), "NOPERM") {
			t.Errorf("%s lacks a right", p.Path)
		}
	}

	// A table that is swapped in cannot be published, so its family is held until someone does that.
	s.Exec(`CREATE TABLE next (LIKE kv INCLUDING ALL); INSERT INTO next SELECT id, 'swapped' FROM kv; GRANT SELECT ON next TO PUBLIC;
		ALTER TABLE kv RENAME TO last; ALTER TABLE next RENAME TO kv`)
	held := func() bool {
		return s.Number(`SELECT count(*) FROM (SELECT held FROM stoker.rings ORDER BY epoch DESC LIMIT 1) r WHERE 'kv' = ANY (held)`) == 1
	}
	s.Await("the family to be held", held)
	s.run("ADD TABLE", "admin", "doctor")
	s.Exec("ALTER PUBLICATION " + schema + " SET TABLE kv")
	s.Await("the family to be cached again", func() bool { return !held() })
	cli("OK", "STOKER.SYNC")
	cli("^swapped", "GET", "kv:2")

	// An application's role, and the view token, change nothing.
	app, err := pgx.Connect(s.Ctx(), s.database("stoker_reader", secret, pki.CA))
	s.Check(err)
	defer func() { _ = app.Close(s.Ctx()) }()
	for _, sql := range []string{
		"UPDATE stoker.rings SET held = '{}'", "DELETE FROM stoker.configs", "INSERT INTO stoker.configs VALUES (9, '{}', '[]')", "INSERT INTO stoker.moves (request, state) VALUES ('{}', 'queued')",
		"UPDATE stoker.deployment SET generation = 'x'", "DELETE FROM stoker.changes", "DROP PUBLICATION " + schema, "SELECT pg_drop_replication_slot('" + schema + "')", "UPDATE kv SET value = ''",
	} {
		if _, err := app.Exec(s.Ctx(), s.Control.SQL(sql)); !control.HasCode(err, "42501") {
			t.Errorf("%s gave %v", sql, err)
		}
	}
	s.run("s1 .* up", "STOKER_ADMIN_TOKEN=", "admin", "status")
	for _, verb := range [][]string{{"shard", "remove", "s1"}, {"get", "kv:1"}, {"explain", "kv:1"}, {"invalidate", "kv:1"}, {"audit"}, {"teardown", "--confirm", schema}} {
		s.run("view token can only look", append([]string{"STOKER_ADMIN_TOKEN=", "admin"}, verb...)...)
	}

	// Each wrong credential is named.
	wrong := "wrong-" + secret
	s.run("token is missing or wrong", "STOKER_ADMIN_TOKEN="+wrong, "admin", "status")
	if !strings.Contains(s.processes[0].Log(), "turned a request away") {
		t.Error("the wrong token is not in the log")
	}
	s.run("wants a client certificate", "STOKER_ADMIN_CERT=", "STOKER_ADMIN_KEY=", "admin", "status")
	s.run("unknown authority.*STOKER_ADMIN_CA", "STOKER_ADMIN_CA="+other.CA, "admin", "status")
	s.run("STOKER_ADMIN_CERT", "STOKER_ADMIN_CERT="+other.Pair, "STOKER_ADMIN_KEY="+other.Pair, "admin", "status")
	s.run("STOKER_ADMIN_CERT and STOKER_ADMIN_KEY must name", "STOKER_ADMIN_KEY="+wrong, "admin", "status")
	s.run("no other URL", "admin", "shard", "add", "s2", "redis://:"+wrong+"@127.0.0.1:1")
	cli("WRONGPASS", "-a", wrong, "PING")
	cli("(?i)certificate|unknown ca|closed|reset", "--cert", other.Pair, "--key", other.Pair, "PING")
	s.run("takes only TLS", "redis-cli", "-p", local.Port(proxy), "PING")
	spare := s.SecureShard("s2", pki, "../deploy/redis/users.acl", secret)
	for pattern, variables := range map[string][]string{
		"WRONGPASS.*STOKER_REDIS_PASSWORD":   {"STOKER_REDIS_PASSWORD=" + wrong},
		"STOKER_REDIS_CA.*unknown authority": {"STOKER_REDIS_CA=" + other.CA},
		"STOKER_REDIS_TLS":                   {"STOKER_REDIS_CA=", "STOKER_REDIS_CERT=", "STOKER_REDIS_KEY="},
	} {
		p, addr := s.start("admin", "", append(variables, s.as("admin"))...)
		s.run(pattern, "STOKER_ADMIN_URL=https://"+addr, "admin", "shard", "add", "s2", spare.Addr)
		s.Check(p.Stop())
	}
	for _, c := range [][]string{
		{"STOKER_KAFKA_PASSWORD", "STOKER_KAFKA_PASSWORD=" + wrong},
		{"STOKER_KAFKA_PASSWORD", "STOKER_KAFKA_PASSWORD=" + wrong, "STOKER_KAFKA_SASL=plain"},
		{"unknown authority.*STOKER_KAFKA_CA", "STOKER_KAFKA_CA=" + other.CA},
		{"STOKER_KAFKA_TLS", "STOKER_KAFKA_CA="},
		{"password authentication failed", "STOKER_DATABASE_URL=" + s.database("stoker_worker", wrong, pki.CA)},
		{"unknown authority", "STOKER_DATABASE_URL=" + s.database("stoker_worker", secret, other.CA)},
	} {
		p, _ := s.start("warmup-worker", "(?s)"+c[0], append([]string{s.as("worker")}, c[1:]...)...)
		s.Check(p.Kill())
	}
	s.run("password in the clear", s.as("worker"), "STOKER_LISTEN=127.0.0.1:0", "STOKER_KAFKA_CA=", "STOKER_KAFKA_SASL=plain", "warmup-worker")
	open := []string{"STOKER_LISTEN=0.0.0.0:0", "STOKER_ADMIN_TOKEN=", "STOKER_VIEW_TOKEN=", "STOKER_TLS_CLIENT_CA=", s.as("admin")}
	s.run("STOKER_ADMIN_TOKEN, or STOKER_INSECURE_LISTEN", append(open, "admin", "serve")...)
	s.run("STOKER_VIEW_TOKEN, or STOKER_INSECURE_LISTEN", append(open, "invalidator")...)

	s.run("", "admin", "changes")
	all := s.said.String()
	for _, m := range s.consume(kafka.Admin, 2) {
		all += string(m.Value)
	}
	s.run("Removed", "admin", "teardown", "--confirm", schema)
	for _, p := range s.processes {
		all += p.Log()
	}
	if at := strings.Index(all, secret); at >= 0 {
		t.Errorf("a secret was given away: %s", all[max(0, at-300):at+len(secret)])
	}
}
