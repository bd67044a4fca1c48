// Package env reads and checks the STOKER_ variables. What each one does is up to the package that is given it.
//
// Read env.go first. secrets.go has the variables that may name a file, and tls.go the certificates.
package env

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/sethvargo/go-envconfig"
)

// Env is the environment, with a field for each variable. An empty variable counts as unset.
type Env struct {
	Name                 Name          `env:"STOKER_NAME"`
	DatabaseURL          string        `env:"STOKER_DATABASE_URL"`
	SchemaDatabase       string        `env:"STOKER_SCHEMA_DATABASE"`
	SchemaMayBePublished bool          `env:"STOKER_SCHEMA_MAY_BE_PUBLISHED"`
	ReplicationURL       string        `env:"STOKER_REPLICATION_URL"`
	ReplicaURL           string        `env:"STOKER_REPLICA_URL"`
	KafkaBrokers         []string      `env:"STOKER_KAFKA_BROKERS"`
	Listen               string        `env:"STOKER_LISTEN"`
	AdminURL             string        `env:"STOKER_ADMIN_URL, default=http://127.0.0.1:7470"`
	AdminToken           string        `env:"STOKER_ADMIN_TOKEN"`
	RedisUser            string        `env:"STOKER_REDIS_USERNAME"`
	RedisPass            string        `env:"STOKER_REDIS_PASSWORD"`
	SentinelPass         string        `env:"STOKER_SENTINEL_PASSWORD"`
	RedisTimeout         time.Duration `env:"STOKER_REDIS_TIMEOUT, default=1s"`
	ProxyListen          string        `env:"STOKER_PROXY_LISTEN, default=127.0.0.1:7379"`
	ProxyPassword        string        `env:"STOKER_PROXY_PASSWORD"`
	ProxyUsers           string        `env:"STOKER_PROXY_USERS"`
	ProxySocket          string        `env:"STOKER_PROXY_SOCKET"`
	ProxyClients         int           `env:"STOKER_PROXY_MAX_CLIENTS, default=10000"`
	MaxQueries           int           `env:"STOKER_MAX_QUERIES, default=10"`
	L1Bytes              int64         `env:"STOKER_L1_BYTES, default=67108864"`
	CDNToken             string        `env:"STOKER_CDN_TOKEN"`
	AWSKeyID             string        `env:"AWS_ACCESS_KEY_ID"`
	AWSSecret            string        `env:"AWS_SECRET_ACCESS_KEY"`
	AWSSessionToken      string        `env:"AWS_SESSION_TOKEN"`
	ViewToken            string        `env:"STOKER_VIEW_TOKEN"`
	InsecureListen       bool          `env:"STOKER_INSECURE_LISTEN"`
	KafkaSASL            string        `env:"STOKER_KAFKA_SASL"`
	KafkaUser            string        `env:"STOKER_KAFKA_USERNAME"`
	KafkaPass            string        `env:"STOKER_KAFKA_PASSWORD"`
	RedisTLS             ClientTLS     `env:", prefix=STOKER_REDIS_"`
	KafkaTLS             ClientTLS     `env:", prefix=STOKER_KAFKA_"`
	AdminTLS             ClientTLS     `env:", prefix=STOKER_ADMIN_"`
	ServerTLS            ServerTLS     `env:", prefix=STOKER_TLS_"`
	LogLevel             slog.Level    `env:"STOKER_LOG_LEVEL, default=info"`
	LogFormat            string        `env:"STOKER_LOG_FORMAT, default=text"`
}

// MostQueries bounds MaxQueries.
const MostQueries = 10_000

// Load reads the variables through getenv, which is os.Getenv outside tests. An error names the variable at fault.
func Load(ctx context.Context, getenv func(string) string) (Env, error) {
	var e Env
	source := lookuper{getenv: getenv}
	if err := envconfig.ProcessWith(ctx, &envconfig.Config{Target: &e, Lookuper: &source}); err != nil {
		return e, fmt.Errorf("%s is not valid: %w", source.last, err)
	}
	e.KafkaBrokers = slices.DeleteFunc(e.KafkaBrokers, func(broker string) bool { return broker == "" })
	if source.err != nil {
		return e, source.err
	}
	if err := e.checkRanges(); err != nil {
		return e, err
	}

	tlsErr := e.RedisTLS.load("STOKER_REDIS_")
	return e, errors.Join(e.Name.Check(), tlsErr)
}

// checkRanges finds a value that has the right type and cannot be used.
func (e Env) checkRanges() error {
	switch {
	case e.RedisTimeout <= 0:
		return errors.New("STOKER_REDIS_TIMEOUT must be above zero, such as 1s")
	case e.ProxyClients < 1:
		return errors.New("STOKER_PROXY_MAX_CLIENTS must be 1 or more")
	case e.MaxQueries < 1 || e.MaxQueries > MostQueries:
		return fmt.Errorf("STOKER_MAX_QUERIES must be from 1 to %d", MostQueries)
	case e.L1Bytes < 0:
		return errors.New("STOKER_L1_BYTES must be 0 or more")
	case e.LogFormat != "text" && e.LogFormat != "json":
		return fmt.Errorf("STOKER_LOG_FORMAT is %q: use text or json", e.LogFormat)
	}
	return nil
}
