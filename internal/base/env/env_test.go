package env

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func load(t *testing.T, pairs ...string) (Env, error) {
	return Load(t.Context(), func(name string) string {
		if i := slices.Index(pairs, name); i >= 0 {
			return pairs[i+1]
		}
		return ""
	})
}

func TestEmptyVariablesGiveTheDefaults(t *testing.T) {
	e, err := load(t, "STOKER_KAFKA_BROKERS", "a:1, b:2,")
	if err != nil {
		t.Fatal(err)
	}
	if e.RedisTimeout != time.Second || e.AdminURL != "http://127.0.0.1:7470" || !slices.Equal(e.KafkaBrokers, []string{"a:1", "b:2"}) {
		t.Errorf("got %+v", e)
	}
}

func TestSecretsFromFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(path, []byte("\ufeffs3 cret\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if e, err := load(t, "STOKER_ADMIN_TOKEN_FILE", path); err != nil || e.AdminToken != "s3 cret" {
		t.Errorf("got %q, %v", e.AdminToken, err)
	}
}

func TestErrorsNameTheVariable(t *testing.T) {
	for _, pairs := range [][]string{
		{"STOKER_REDIS_TIMEOUT", "5"},
		{"STOKER_REDIS_TIMEOUT", "0s"},
		{"STOKER_LOG_LEVEL", "loud"},
		{"STOKER_LOG_FORMAT", "xml"},
		{"STOKER_NAME", "a;b"},
		{"STOKER_ADMIN_TOKEN_FILE", os.DevNull},
		{"STOKER_ADMIN_TOKEN_FILE", "/no/such/file"},
		{"STOKER_ADMIN_TOKEN_FILE", os.DevNull, "STOKER_ADMIN_TOKEN", "x"},
		{"STOKER_REDIS_CA", os.DevNull},
		{"STOKER_REDIS_CERT", os.DevNull},
		{"STOKER_MAX_QUERIES", "10001"},
	} {
		if _, err := load(t, pairs...); err == nil || !strings.Contains(err.Error(), pairs[0]) {
			t.Errorf("%q gave %v", pairs, err)
		}
	}
}
