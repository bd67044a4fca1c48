package testenv

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

// This file starts the programs that Stoker works beside. They are always local processes.

// peer starts a program that is ready once it listens. Its log is shown if the test fails.
func (d *Deployment) peer(program string, setUp func(p *local.Process, addr string) error) *local.Server {
	d.T.Helper()
	path := testserver.Tool(d.T, program)
	s := testserver.Own(d.T, func() (*local.Server, error) {
		return local.Launch(d.T.Context(), filepath.Base(program), func(p *local.Process, addr string) error {
			p.Path = path
			p.Ready = local.Listening(addr)
			return setUp(p, addr)
		})
	})
	d.T.Cleanup(func() {
		if d.T.Failed() {
			d.T.Logf("the end of the log of %s:\n%s", program, local.Tail(s.Runner.(*local.Process).Log(), 3000))
		}
		if program == "varnishd" { // killed, it would leave its child
			Check(d.T, s.Stop())
		}
	})
	return s
}

func (d *Deployment) databaseURL() *url.URL {
	u, err := url.Parse(d.Env.DatabaseURL)
	d.Check(err)
	return u
}

// Varnish starts Varnish in front of origin, with the VCL at path included. It returns its URL.
func (d *Deployment) Varnish(origin, vcl string) string {
	d.T.Helper()
	shipped, err := os.ReadFile(vcl)
	d.Check(err)
	return "http://" + d.peer("varnishd", func(p *local.Process, addr string) error {
		p.Env = []string{"STOKER_CDN_TOKEN=" + d.Env.CDNToken}
		p.Args = []string{
			"-F", "-j", "none", "-a", addr, "-T", "none", "-n", filepath.Join(p.Dir, "work"),
			"-s", "malloc,16m", "-f", filepath.Join(p.Dir, "main.vcl"),
		}
		backend := fmt.Sprintf(`backend origin { .host = "127.0.0.1"; .port = %q; }`, local.Port(origin))
		return p.Write("main.vcl", "vcl 4.1;\n"+backend+"\n"+string(shipped))
	}).Addr
}

// pgBouncerConfig takes the port of Postgres, and the pooler's own.
const pgBouncerConfig = `[databases]
* = host=127.0.0.1 port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = trust
auth_file = users
pool_mode = transaction
default_pool_size = 6
server_round_robin = 1
`

// PgBouncer starts a pooler in transaction mode, and returns the deployment's database URL through it.
func (d *Deployment) PgBouncer() string {
	d.T.Helper()
	u := d.databaseURL()
	pooler := d.peer("pgbouncer", func(p *local.Process, addr string) error {
		p.Args = []string{"pgbouncer.ini"}
		if err := p.DropRoot(); err != nil {
			return err
		}
		if err := p.Write("users", `"postgres" ""`); err != nil {
			return err
		}
		return p.Write("pgbouncer.ini", fmt.Sprintf(pgBouncerConfig, u.Port(), local.Port(addr)))
	})
	u.Host = pooler.Addr
	return u.String()
}

// Replica starts a streaming replica of a LocalPostgres, and returns the deployment's database URL on it.
func (d *Deployment) Replica() string {
	d.T.Helper()
	u := d.databaseURL()
	u.Host = testserver.Own(d.T, func() (*local.Server, error) { return local.StartReplica(d.T.Context(), u.Host) }).Addr
	return u.String()
}

// Debezium starts Kafka Connect with the connector configuration at path, pointed at the deployment.
// It returns once the connector streams.
func (d *Deployment) Debezium(path string, changes map[string]string) {
	d.T.Helper()
	jars := os.Getenv("STOKER_TEST_DEBEZIUM_JARS")
	if jars == "" && !testserver.Strict {
		d.T.Skip("it needs Debezium: run `make test-long`")
	}
	slot := "debezium_" + string(d.Env.Name)
	connect := local.Debezium{
		Jars: jars, DatabaseURL: d.Env.DatabaseURL, Slot: slot, Brokers: d.Env.KafkaBrokers, File: path, Changes: changes,
	}
	d.peer("java", connect.SetUp)
	d.Await("Debezium to stream", func() bool {
		return d.Number(`SELECT count(*) FROM pg_replication_slots s JOIN pg_stat_replication r ON r.pid = s.active_pid
			WHERE slot_name = $1::text AND state = 'streaming'`, slot) == 1
	})
}
