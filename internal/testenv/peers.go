package testenv

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/stokercache/stoker/internal/local"
)

// This file starts the programs that Stoker works beside. They are always local processes.

func (d *Deployment) peer(program string, setUp func(p *local.Process, addr string) error) *local.Server {
	d.T.Helper()
	path := Tool(d.T, program)
	s := own(d.T, func() (*local.Server, error) {
		return local.Launch(d.T.Context(), filepath.Base(program), func(p *local.Process, addr string) error {
			p.Path, p.Ready = path, func(ctx context.Context) error {
				conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
				if err != nil {
					return err
				}
				return conn.Close()
			}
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

func write(p *local.Process, name, text string) error {
	return os.WriteFile(filepath.Join(p.Dir, name), []byte(text), 0o644)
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
		return write(p, "main.vcl", fmt.Sprintf("vcl 4.1;\nbackend origin { .host = \"127.0.0.1\"; .port = %q; }\n%s", local.Port(origin), shipped))
	}).Addr
}

// PgBouncer starts a pooler in transaction mode, and returns the deployment's database URL through it.
func (d *Deployment) PgBouncer() string {
	d.T.Helper()
	u := d.databaseURL()
	port := u.Port()
	u.Host = d.peer("pgbouncer", func(p *local.Process, addr string) error {
		p.Args = []string{"pgbouncer.ini"}
		return errors.Join(p.DropRoot(), write(p, "users", `"postgres" ""`), write(p, "pgbouncer.ini", fmt.Sprintf(
			"[databases]\n* = host=127.0.0.1 port=%s\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %s\nunix_socket_dir =\n"+
				"auth_type = trust\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 6\nserver_round_robin = 1\n", port, local.Port(addr))))
	}).Addr
	return u.String()
}

// Replica starts a streaming replica of a LocalPostgres, and returns the deployment's database URL on it.
func (d *Deployment) Replica() string {
	d.T.Helper()
	u := d.databaseURL()
	u.Host = own(d.T, func() (*local.Server, error) { return local.StartReplica(d.T.Context(), u.Host) }).Addr
	return u.String()
}

// Debezium starts Kafka Connect with the connector configuration at path, pointed at the deployment.
// A setting in changes replaces the file's, or removes it if empty. It returns once the connector streams.
func (d *Deployment) Debezium(path string, changes map[string]string) {
	d.T.Helper()
	jars := os.Getenv("STOKER_TEST_DEBEZIUM_JARS")
	if jars == "" && !strict {
		d.T.Skip("it needs Debezium: run `make test-long`")
	}
	var connector struct{ Config map[string]string }
	text, err := os.ReadFile(path)
	d.Check(errors.Join(err, json.Unmarshal(text, &connector)))
	u, slot := d.databaseURL(), "debezium_"+string(d.Env.Name)
	maps.Copy(connector.Config, map[string]string{
		"name": "stoker", "database.hostname": u.Hostname(), "database.port": u.Port(), "database.user": "postgres", "database.dbname": u.Path[1:], "slot.name": slot,
	})
	maps.Copy(connector.Config, changes)
	var properties strings.Builder
	for name, value := range connector.Config {
		if value != "" {
			fmt.Fprintf(&properties, "%s=%s\n", name, value)
		}
	}
	d.peer("java", func(p *local.Process, addr string) error {
		p.Args = []string{"-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
			"-cp", filepath.Join(jars, "*"), "org.apache.kafka.connect.cli.ConnectStandalone", "worker.properties", "connector.properties"}
		return errors.Join(write(p, "connector.properties", properties.String()), write(p, "worker.properties", strings.Join([]string{
			"bootstrap.servers=" + strings.Join(d.Env.KafkaBrokers, ","), "listeners=http://" + addr, "offset.storage.file.filename=offsets", "plugin.discovery=service_load",
			"key.converter=org.apache.kafka.connect.json.JsonConverter", "value.converter=org.apache.kafka.connect.json.JsonConverter",
		}, "\n")))
	})
	d.Await("Debezium to stream", func() bool {
		return d.Number(`SELECT count(*) FROM pg_replication_slots s JOIN pg_stat_replication r ON r.pid = s.active_pid WHERE slot_name = $1::text AND state = 'streaming'`, slot) == 1
	})
}
