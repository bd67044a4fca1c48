package env

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

// secrets may also be given as NAME_FILE, which names a file that has the value.
var secrets = []string{
	"STOKER_DATABASE_URL", "STOKER_REPLICATION_URL", "STOKER_REPLICA_URL",
	"STOKER_CDN_TOKEN", "STOKER_ADMIN_TOKEN", "STOKER_VIEW_TOKEN",
	"STOKER_REDIS_PASSWORD", "STOKER_SENTINEL_PASSWORD", "STOKER_KAFKA_PASSWORD", "STOKER_PROXY_PASSWORD",
	"STOKER_PROXY_USERS",
}

// lookuper gives envconfig the variables, with each secret read from its file if it has one.
type lookuper struct {
	getenv func(string) string
	// last is the variable that was asked for last. It is the one at fault if envconfig fails.
	last string
	// err is the last fault with a secret's file, which Lookup has no way to return.
	err error
}

func (l *lookuper) Lookup(name string) (string, bool) {
	l.last = name
	value := l.getenv(name)
	path := l.getenv(name + "_FILE")
	if path == "" || !slices.Contains(secrets, name) {
		return value, value != ""
	}

	secret, err := readSecret(name, path)
	if value != "" {
		l.err = fmt.Errorf("both %s and %[1]s_FILE are set: unset one", name)
	} else if err != nil {
		l.err = err
	}
	return secret, secret != ""
}

// readSecret returns a file's text without what an editor adds: a byte order mark, and line ends at the end.
func readSecret(name, path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		// The path stays out of the error, since it may be the secret itself.
		return "", fmt.Errorf("%s_FILE must name a file that can be read: %w", name, errors.Unwrap(err))
	}
	secret := strings.TrimPrefix(string(data), "\ufeff")
	secret = strings.TrimRight(secret, "\r\n")
	if secret == "" {
		return "", fmt.Errorf("%s_FILE names an empty file: put the secret in it, or unset the variable", name)
	}
	return secret, nil
}
