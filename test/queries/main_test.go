// Package queries checks derived rules from outside: it gives Stoker queries with no rule, changes the tables,
// and compares every cached value with what Postgres gives. property_test.go does that for queries that it makes up.
package queries

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/pkg/cache"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// settings turns off all that would load a key behind a test's back.
const settings = "audit: {rate: 0}\nwarmup: {prefill: false}\nfamilies:\n"

// bench is a deployment with two shards, and a client.
type bench struct {
	*testenv.Deployment
	shards []*testenv.Shard
	client *cache.Client
}

// start starts the services on a deployment whose database is ready.
func start(d *testenv.Deployment) *bench {
	b := &bench{Deployment: d, shards: []*testenv.Shard{d.Shard("s0"), d.Shard("s1")}}
	b.Run(stack.Admin, stack.Worker, stack.Invalidator)
	b.Do(testenv.Request(move.Add, b.shards...))
	b.client = b.Client()
	return b
}

// query is a family with no written rule, and some of its keys.
type query struct {
	name  string
	parts []string
	sql   string
	list  bool
	more  string // further fields
	// keys selects a column for each part.
	keys string
}

func (q query) yaml() string {
	key := q.name
	for _, part := range q.parts {
		key += ":<" + part + ">"
	}
	return fmt.Sprintf("  - {name: %s, key: %q, list: %v, ttl: 24h, absent_ttl: 1h, query: %q%s}\n", q.name, key, q.list, q.sql, q.more)
}

// truthSQL gives each key with its value, or with "" if it has none. The query must have several columns.
func (q query) truthSQL() string {
	key := "'" + q.name + "'"
	for _, part := range q.parts {
		key += " || ':' || key." + part
	}
	value := "SELECT row_to_json(found)::text FROM (" + q.sql + ") found"
	if q.list {
		value = "SELECT '[' || coalesce(string_agg(row_to_json(found)::text, ','), '') || ']' FROM (" + q.sql + ") found"
	}
	columns := ""
	if len(q.parts) > 0 {
		columns = " (" + strings.Join(q.parts, ", ") + ")"
	}
	return fmt.Sprintf("SELECT json_object_agg(%s, coalesce((%s), '')) FROM (%s) key%s", key, value, q.keys, columns)
}

// truth asks Postgres for the value of each key.
func (b *bench) truth(q query) map[string]string {
	b.T.Helper()
	rows, err := control.CollectWithoutJIT(b.T.Context(), b.Control.Conn, pgx.RowTo[map[string]string], q.truthSQL())
	if err != nil {
		b.T.Fatalf("%s: %v", q.sql, err)
	}
	return rows[0]
}

// read reads keys through the cache, and says how many Postgres had to give.
func (b *bench) read(keys []string) (values map[string][]byte, loaded int) {
	b.T.Helper()
	before := b.client.Stats().LoadedKeys
	values, err := b.client.GetMany(b.Ctx(), keys...)
	b.Check(err)
	return values, int(b.client.Stats().LoadedKeys - before)
}
