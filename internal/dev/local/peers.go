package local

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
)

// Listening returns a check that addr takes connections.
func Listening(addr string) func(context.Context) error {
	return func(ctx context.Context) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			return err
		}
		return conn.Close()
	}
}

// Twemproxy returns a set-up for Launch that runs one pool. settings are its lines besides `listen`, and args go to nutcracker.
func Twemproxy(settings string, args ...string) func(p *Process, addr string) error {
	return func(p *Process, addr string) error {
		stats, err := FreeAddr()
		p.Args = append([]string{"-c", "nutcracker.yml", "-a", "127.0.0.1", "-s", Port(stats)}, args...)
		return errors.Join(err, p.Write("nutcracker.yml", "pool:\n  listen: "+addr+"\n  redis: true\n"+settings))
	}
}

// Debezium is Kafka Connect with one connector, named stoker. Its address is that of the REST API.
type Debezium struct {
	Jars, DatabaseURL, Slot string
	Brokers                 []string
	// File is a connector's configuration. A setting in Changes replaces the file's, or removes it if empty.
	File    string
	Changes map[string]string
}

// SetUp is for Launch.
func (d Debezium) SetUp(p *Process, addr string) error {
	var connector struct{ Config map[string]string }
	text, err1 := os.ReadFile(d.File)
	u, err2 := url.Parse(d.DatabaseURL)
	if err := errors.Join(err1, err2, json.Unmarshal(text, &connector)); err != nil {
		return err
	}
	maps.Copy(connector.Config, map[string]string{
		"name": "stoker", "database.hostname": u.Hostname(), "database.port": u.Port(), "database.user": "postgres", "database.dbname": u.Path[1:], "slot.name": d.Slot,
	})
	maps.Copy(connector.Config, d.Changes)
	var properties strings.Builder
	for name, value := range connector.Config {
		if value != "" {
			fmt.Fprintf(&properties, "%s=%s\n", name, value)
		}
	}
	p.Args = append(javaArgs(d.Jars), "org.apache.kafka.connect.cli.ConnectStandalone", "worker.properties", "connector.properties")
	return errors.Join(p.Write("connector.properties", properties.String()), p.Write("worker.properties", strings.Join([]string{
		"bootstrap.servers=" + strings.Join(d.Brokers, ","), "listeners=http://" + addr, "offset.storage.file.filename=offsets", "plugin.discovery=service_load",
		"key.converter=org.apache.kafka.connect.json.JsonConverter", "value.converter=org.apache.kafka.connect.json.JsonConverter",
	}, "\n")))
}

// javaArgs favour a quick start. _JAVA_OPTIONS overrides them.
func javaArgs(jars string) []string {
	return []string{"-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", filepath.Join(jars, "*")}
}
