package local

import (
	"context"
	"encoding/json"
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

// Twemproxy returns a set-up for Launch that runs one pool. settings are its lines besides `listen`,
// and args go to nutcracker.
func Twemproxy(settings string, args ...string) func(p *Process, addr string) error {
	return func(p *Process, addr string) error {
		stats, err := FreeAddr()
		if err != nil {
			return err
		}
		p.Args = append([]string{"-c", "nutcracker.yml", "-a", "127.0.0.1", "-s", Port(stats)}, args...)
		return p.Write("nutcracker.yml", "pool:\n  listen: "+addr+"\n  redis: true\n"+settings)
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
	connector, err := d.connectorProperties()
	if err != nil {
		return err
	}
	if err := p.Write("connector.properties", connector); err != nil {
		return err
	}

	p.Args = append(javaArgs(d.Jars), "org.apache.kafka.connect.cli.ConnectStandalone", "worker.properties", "connector.properties")
	return p.Write("worker.properties", strings.Join([]string{
		"bootstrap.servers=" + strings.Join(d.Brokers, ","),
		"listeners=http://" + addr,
		"offset.storage.file.filename=offsets",
		"plugin.discovery=service_load",
		"key.converter=org.apache.kafka.connect.json.JsonConverter",
		"value.converter=org.apache.kafka.connect.json.JsonConverter",
	}, "\n"))
}

// connectorProperties turns File into Java properties that point at the database, with Changes applied.
func (d Debezium) connectorProperties() (string, error) {
	text, err := os.ReadFile(d.File)
	if err != nil {
		return "", err
	}
	var connector struct{ Config map[string]string }
	if err := json.Unmarshal(text, &connector); err != nil {
		return "", err
	}
	database, err := url.Parse(d.DatabaseURL)
	if err != nil {
		return "", err
	}

	maps.Copy(connector.Config, map[string]string{
		"name":              "stoker",
		"database.hostname": database.Hostname(),
		"database.port":     database.Port(),
		"database.user":     "postgres",
		"database.dbname":   database.Path[1:],
		"slot.name":         d.Slot,
	})
	maps.Copy(connector.Config, d.Changes)

	var properties strings.Builder
	for name, value := range connector.Config {
		if value != "" {
			fmt.Fprintf(&properties, "%s=%s\n", name, value)
		}
	}
	return properties.String(), nil
}

// javaArgs favour a quick start. _JAVA_OPTIONS overrides them.
func javaArgs(jars string) []string {
	return []string{
		"-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData",
		"-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", filepath.Join(jars, "*"),
	}
}
