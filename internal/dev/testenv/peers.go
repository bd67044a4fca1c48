package testenv

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

// This file starts the programs that Stoker works beside. They are always local processes.

func (d *Deployment) peer(program string, setUp func(p *local.Process, addr string) error) *local.Server {
	d.T.Helper()
	path := testserver.Tool(d.T, program)
	s := testserver.Own(d.T, func() (*local.Server, error) {
		return local.Launch(d.T.Context(), filepath.Base(program), func(p *local.Process, addr string) error {
			p.Path, p.Ready = path, local.Listening(addr)
			return setUp(p, addr)
		})
	})
	d.T.Cleanup(func() {
		if log := s.Runner.(*local.Process).Log(); d.T.Failed() {
			d.T.Logf("the end of the log of %s:\n%s", program, log[max(0, len(log)-3000):])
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
		p.Args = []string{"-F", "-j", "none", "-a", addr, "-T", "none", "-n", filepath.Join(p.Dir, "work"), "-s", "malloc,16m", "-f", filepath.Join(p.Dir, "main.vcl")}
		return p.Write("main.vcl", fmt.Sprintf("vcl 4.1;\nbackend origin { .host = \"127.0.0.1\"; .port = %q; }\n%s", local.Port(origin), shipped))
	}).Addr
}

// PgBouncer starts a pooler in transaction mode, and returns the deployment's database URL through it.
func (d *Deployment) PgBouncer() string {
	d.T.Helper()
	u := d.databaseURL()
	port := u.Port()
	u.Host = d.peer("pgbouncer", func(p *local.Process, addr string) error {
		p.Args = []string{"pgbouncer.ini"}
		return errors.Join(p.DropRoot(), p.Write("users", `"postgres" ""`), p.Write("pgbouncer.ini", fmt.Sprintf(
			"[databases]\n* = host=127.0.0.1 port=%s\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %s\nunix_socket_dir =\n"+
				"auth_type = trust\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 6\nserver_round_robin = 1\n", port, local.Port(addr))))
	}).Addr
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
	d.peer("java", local.Debezium{Jars: jars, DatabaseURL: d.Env.DatabaseURL, Slot: slot, Brokers: d.Env.KafkaBrokers, File: path, Changes: changes}.SetUp)
	d.Await("Debezium to stream", func() bool {
		return d.Number(`SELECT count(*) FROM pg_replication_slots s JOIN pg_stat_replication r ON r.pid = s.active_pid WHERE slot_name = $1::text AND state = 'streaming'`, slot) == 1
	})
}
