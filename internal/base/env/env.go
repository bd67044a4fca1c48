// Package env reads the STOKER_ variables.
package env

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sethvargo/go-envconfig"
)

// Env is the environment. An empty variable counts as unset.
type Env struct {
	Name            Name          `env:"STOKER_NAME"`
	DatabaseURL     string        `env:"STOKER_DATABASE_URL"`
	SchemaDatabase  string        `env:"STOKER_SCHEMA_DATABASE"`
	ReplicationURL  string        `env:"STOKER_REPLICATION_URL"`
	ReplicaURL      string        `env:"STOKER_REPLICA_URL"`
	KafkaBrokers    []string      `env:"STOKER_KAFKA_BROKERS"`
	Listen          string        `env:"STOKER_LISTEN"`
	AdminURL        string        `env:"STOKER_ADMIN_URL, default=http://127.0.0.1:7470"`
	AdminToken      string        `env:"STOKER_ADMIN_TOKEN"`
	RedisUser       string        `env:"STOKER_REDIS_USERNAME"`
	RedisPass       string        `env:"STOKER_REDIS_PASSWORD"`
	SentinelPass    string        `env:"STOKER_SENTINEL_PASSWORD"`
	RedisTimeout    time.Duration `env:"STOKER_REDIS_TIMEOUT, default=1s"`
	ProxyListen     string        `env:"STOKER_PROXY_LISTEN, default=127.0.0.1:7379"`
	ProxyPassword   string        `env:"STOKER_PROXY_PASSWORD"`
	ProxyClients    int           `env:"STOKER_PROXY_MAX_CLIENTS, default=10000"`
	MaxQueries      int           `env:"STOKER_MAX_QUERIES, default=10"`
	L1Bytes         int64         `env:"STOKER_L1_BYTES, default=67108864"`
	CDNToken        string        `env:"STOKER_CDN_TOKEN"`
	AWSKeyID        string        `env:"AWS_ACCESS_KEY_ID"`
	AWSSecret       string        `env:"AWS_SECRET_ACCESS_KEY"`
	AWSSessionToken string        `env:"AWS_SESSION_TOKEN"`
	ViewToken       string        `env:"STOKER_VIEW_TOKEN"`
	InsecureListen  bool          `env:"STOKER_INSECURE_LISTEN"`
	KafkaSASL       string        `env:"STOKER_KAFKA_SASL"`
	KafkaUser       string        `env:"STOKER_KAFKA_USERNAME"`
	KafkaPass       string        `env:"STOKER_KAFKA_PASSWORD"`
	RedisTLS        ClientTLS     `env:", prefix=STOKER_REDIS_"`
	KafkaTLS        ClientTLS     `env:", prefix=STOKER_KAFKA_"`
	AdminTLS        ClientTLS     `env:", prefix=STOKER_ADMIN_"`
	ServerTLS       ServerTLS     `env:", prefix=STOKER_TLS_"`
	LogLevel        slog.Level    `env:"STOKER_LOG_LEVEL, default=info"`
	LogFormat       string        `env:"STOKER_LOG_FORMAT, default=text"`
}

// MostQueries bounds MaxQueries.
const MostQueries = 10_000

// secrets may also be given as NAME_FILE.
var secrets = []string{
	"STOKER_DATABASE_URL", "STOKER_REPLICATION_URL", "STOKER_REPLICA_URL", "STOKER_CDN_TOKEN", "STOKER_ADMIN_TOKEN", "STOKER_VIEW_TOKEN",
	"STOKER_REDIS_PASSWORD", "STOKER_SENTINEL_PASSWORD", "STOKER_KAFKA_PASSWORD", "STOKER_PROXY_PASSWORD",
}

// Load reads the variables through getenv, which is os.Getenv outside tests.
func Load(ctx context.Context, getenv func(string) string) (Env, error) {
	var e Env
	source := lookuper{getenv: getenv}
	if err := envconfig.ProcessWith(ctx, &envconfig.Config{Target: &e, Lookuper: &source}); err != nil {
		return e, fmt.Errorf("%s is not valid: %w", source.last, err)
	}
	e.KafkaBrokers = slices.DeleteFunc(e.KafkaBrokers, func(b string) bool { return b == "" })
	switch {
	case source.err != nil:
		return e, source.err
	case e.RedisTimeout <= 0:
		return e, errors.New("STOKER_REDIS_TIMEOUT must be above zero, such as 1s")
	case e.ProxyClients < 1:
		return e, errors.New("STOKER_PROXY_MAX_CLIENTS must be 1 or more")
	case e.MaxQueries < 1 || e.MaxQueries > MostQueries:
		return e, fmt.Errorf("STOKER_MAX_QUERIES must be from 1 to %d", MostQueries)
	case e.L1Bytes < 0:
		return e, errors.New("STOKER_L1_BYTES must be 0 or more")
	case e.LogFormat != "text" && e.LogFormat != "json":
		return e, fmt.Errorf("STOKER_LOG_FORMAT is %q: use text or json", e.LogFormat)
	}
	err := errors.Join(e.Name.Check(), e.RedisTLS.load("STOKER_REDIS_"))
	return e, err
}

type lookuper struct {
	getenv func(string) string
	last   string
	err    error
}

func (l *lookuper) Lookup(name string) (string, bool) {
	l.last = name
	value := l.getenv(name)
	if path := l.getenv(name + "_FILE"); path != "" && slices.Contains(secrets, name) {
		data, err := os.ReadFile(path)
		secret := strings.TrimRight(strings.TrimPrefix(string(data), "\ufeff"), "\r\n")
		switch {
		case value != "":
			l.err = fmt.Errorf("both %s and %[1]s_FILE are set: unset one", name)
		case err != nil: // without the path, which may be the secret itself
			l.err = fmt.Errorf("%s_FILE must name a file that can be read: %w", name, errors.Unwrap(err))
		case secret == "":
			l.err = fmt.Errorf("%s_FILE names an empty file: put the secret in it, or unset the variable", name)
		}
		value = secret
	}
	return value, value != ""
}

// Name keeps apart deployments that share Postgres or Kafka. It may be empty.
type Name string

var validName = regexp.MustCompile(`^([a-z][a-z0-9_]{0,31})?$`)

// Check makes sure that the name can stand unquoted in SQL and in Kafka's names.
func (n Name) Check() error {
	if !validName.MatchString(string(n)) {
		return fmt.Errorf("STOKER_NAME is %q: use up to 32 lower-case letters, digits and underscores, beginning with a letter", string(n))
	}
	return nil
}

// Postgres returns the name of the schema, the publication and the slot, and
// the prefix of messages in the WAL.
func (n Name) Postgres() string {
	if n == "" {
		return "stoker"
	}
	return "stoker_" + string(n)
}

// Kafka returns the deployment's name for a topic or a group.
func (n Name) Kafka(base string) string {
	if n == "" {
		return base
	}
	return string(n) + "." + base
}
