//go:build long

package test

import (
	"fmt"
	"testing"

	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/pkg/cache"
)

const connector = "../deploy/debezium/connector.json"

// oneTopic starts Debezium as shipped, and returns the lines for stoker.yaml.
func (r rig) oneTopic() string {
	topic := "changes-" + string(r.Env.Name)
	r.Debezium(connector, map[string]string{"transforms.one.replacement": topic})
	return "debezium: {topic: " + topic + "}"
}

func TestLongDebeziumGivesTheSameKeys(t *testing.T) {
	for _, asShipped := range []bool{true, false} {
		t.Run(map[bool]string{true: "as shipped", false: "a topic for each table, no schemas, binary decimals, a snapshot"}[asShipped], func(t *testing.T) {
			r := bare(t, testenv.Options{})
			families := r.everyKeyType() + "\n" + `  - {name: kv, key: "kv:<id>", table: kv, value: value}`
			r.Exec(kvTable)
			r.Exec(`CREATE PUBLICATION dbz_publication FOR TABLE kv, TABLES IN SCHEMA "Other"`)
			s, sync := r.Shard("s0"), func(c *cache.Client) { r.sync(c) }
			source := fmt.Sprintf("debezium: {topic_prefix: dbz-%s}", r.Env.Name)
			if asShipped {
				source = r.oneTopic()
			} else {
				r.Debezium(connector, map[string]string{
					"topic.prefix": "dbz-" + string(r.Env.Name), "transforms": "", "decimal.handling.mode": "", "snapshot.mode": "initial",
					"key.converter.schemas.enable": "false", "value.converter.schemas.enable": "false",
				})
				// No order holds between topics, so this waits for capture to have read every change.
				var want float64
				sync = func(c *cache.Client) {
					want += float64(len(keyTypes))
					r.Await("the changes", func() bool { return r.Count("stoker_capture_changes_total") >= want })
					r.Check(c.Invalidate(r.Ctx()))
				}
			}
			r.setUp("SELECT", source+families, s)
			r.wantOneKeyForEachType(s, sync)

			c := r.Client()
			r.want(c, "kv:1", "old", "kv:2000", absent, "kv:2", "old")
			r.Exec(`UPDATE kv SET id = 2000 WHERE id = 1`)
			r.Await("the changed key", func() bool { return r.read(c, "kv:1") == absent && r.read(c, "kv:2000") == "old" })
			r.wantHits(c, "kv:2", "old")
			r.Exec(`TRUNCATE kv`)
			r.Await("the truncation", func() bool { return r.read(c, "kv:2") == absent })
		})
	}
}
