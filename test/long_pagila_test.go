//go:build long

package test

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

const pagilaFamilies = `
families:
  - name: film
    key: film:<film_id>
    ttl: 1h
    query: |
      SELECT f.title, f.rating, f.rental_rate,
        ARRAY(SELECT a.first_name || ' ' || a.last_name FROM film_actor JOIN actor a USING (actor_id) WHERE film_id = f.film_id ORDER BY 1) AS actors,
        ARRAY(SELECT c.name FROM film_category JOIN category c USING (category_id) WHERE film_id = f.film_id ORDER BY 1) AS categories
      FROM film f WHERE f.film_id = key.film_id
    invalidated_by:
      - table: film
      - table: film_actor
      - table: film_category
      - {table: actor, lookup: SELECT film_id FROM film_actor WHERE actor_id = changed.actor_id}
      - {table: category, lookup: SELECT film_id FROM film_category WHERE category_id = changed.category_id}
  - {name: customer, key: "customer:<customer_id>", table: customer, ttl: 1h, absent_ttl: 1h}
  - {name: by-mail, key: "mail:<email>", table: customer, ttl: 1h, absent_ttl: 1h}
  - name: paid
    key: paid:<customer_id>
    ttl: 1h
    query: SELECT sum(amount) FROM payment p WHERE p.customer_id = key.customer_id
    invalidated_by: [{table: payment}]`

// pagilaChanges touch customers up to 500, films up to 900, actors up to 20 and categories 1 and 2. $1 and $2 are random.
var pagilaChanges = []string{
	`UPDATE film SET rental_rate = $2 % 90 / 10.0 WHERE film_id = 1 + $1 % 900`,
	`UPDATE actor SET last_name = 'N' || $2 % 1000 WHERE actor_id = 1 + $1 % 20`,
	`UPDATE category SET name = 'C' || $2 % 1000 WHERE category_id = 1 + $1 % 2`,
	`INSERT INTO film_actor VALUES (1 + $1 % 20, 1 + $2 % 900) ON CONFLICT DO NOTHING`,
	`DELETE FROM film_actor WHERE actor_id = 1 + $1 % 20 AND film_id <= 900 AND film_id % 40 = $2 % 40`,
	`INSERT INTO film_category VALUES (1 + $1 % 900, 1 + $2 % 2) ON CONFLICT DO NOTHING`,
	`DELETE FROM film_category WHERE film_id = 1 + $1 % 900 AND category_id = 1 + $2 % 2`,
	`UPDATE customer SET first_name = 'F' || $2 % 1000 WHERE customer_id = 1 + $1 % 500`,
	`UPDATE customer SET email = customer_id || '@' || $2 % 2 WHERE customer_id = 1 + $1 % 500`,
	`INSERT INTO payment (customer_id, staff_id, rental_id, amount, payment_date) VALUES (1 + $1 % 500, 1, 1, 1.25, '2022-01-02'::timestamptz + $2 % 200 * interval '1 day')`,
	`UPDATE payment SET customer_id = 1 + $2 % 500, payment_date = '2022-01-02'::timestamptz + $2 % 200 * interval '1 day' WHERE payment_id = 16050 + $1 % 16000 AND customer_id <= 500`,
	`DELETE FROM payment WHERE payment_id = 16050 + $1 % 16000 AND customer_id <= 500 AND $2 > 0`,
}

// Pagila is by Devrim Gündüz and its other authors, under the licence in its folder.
func TestLongPagila(t *testing.T) {
	for _, source := range []string{"pgoutput", "Debezium"} {
		t.Run(source, func(t *testing.T) {
			schema, data := testserver.Data(t, "pagila/pagila-schema.sql"), testserver.Data(t, "pagila/pagila-data.sql")
			testenv.Binary(t, "admin")
			r := bare(t, testenv.Options{})
			if output, err := exec.Command("psql", "-q", "-v", "ON_ERROR_STOP=1", r.Env.DatabaseURL, "-f", schema, "-f", data).CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, output)
			}
			r.Exec(`CREATE INDEX ON customer (email); ALTER TABLE customer REPLICA IDENTITY FULL; ANALYZE`)
			for month := 1; month <= 7; month++ {
				r.Exec(fmt.Sprintf(`ALTER TABLE payment_p2022_0%d REPLICA IDENTITY FULL`, month))
			}
			config := pagilaFamilies
			if source == "Debezium" {
				r.Exec(`CREATE PUBLICATION dbz_publication FOR TABLE film, film_actor, film_category, actor, category, customer, payment`)
				config = r.oneTopic() + config
			}
			s := r.shards(2)
			r.setUp("SELECT", config, s...)
			c := r.Client()
			keys := slices.Concat(keysOf("film:", 1000), keysOf("customer:", 599), keysOf("paid:", 599))
			for id := range 500 {
				keys = append(keys, fmt.Sprintf("mail:%d@0", id+1), fmt.Sprintf("mail:%d@1", id+1))
			}
			var mails, films []string
			r.Check(r.DB.QueryRow(r.Ctx(), `
				SELECT ARRAY(SELECT 'mail:' || email FROM customer ORDER BY customer_id), ARRAY(SELECT 'film:' || film_id FROM film WHERE film_id > 900
					AND film_id NOT IN (SELECT film_id FROM film_actor WHERE actor_id <= 20 UNION SELECT film_id FROM film_category WHERE category_id <= 2))`).Scan(&mails, &films))
			keys = append(keys, mails...)
			untouched := slices.Concat(films, mails[500:], keysOf("customer:", 599)[500:], keysOf("paid:", 599)[500:])
			r.readAll(c, keys)

			// Keys are read back all along, so that a missed invalidation would find something cached.
			rnd := rand.New(rand.NewPCG(1, 2))
			for changed := 0; changed < 10_000; {
				tag, err := r.DB.Exec(t.Context(), pagilaChanges[rnd.IntN(len(pagilaChanges))], rnd.Int32(), rnd.Int32())
				r.Check(err)
				if tag.RowsAffected() > 0 {
					changed++
					if changed%100 == 0 {
						r.readAll(c, keys)
					}
				}
			}
			r.sync(c)
			if loaded := r.readAll(c, untouched); loaded > 0 || r.flushes() > 0 {
				t.Errorf("%d of %d untouched keys were lost, and %v families flushed", loaded, len(untouched), r.flushes())
			}
			kept := s[0].Keys() + s[1].Keys()
			t.Logf("%s%d keys were still cached, the %d untouched ones among them; %.0f row changes, %.0f lookups",
				r.cli(0, `\d{4} keys checked, 0 stale. 0 could not`, "audit", "--full"), kept, len(untouched), r.Count("stoker_capture_changes_total"), r.Count("stoker_capture_lookups_total"))

			location, err := r.Admin.Locate(r.Ctx(), "paid:7")
			r.Check(err)
			r.Check(s[location.Shard[1]-'0'].Redis.Set(r.Ctx(), "paid:7", "0.01", time.Hour).Err())
			r.cli(1, `STALE "paid:7".* 1 stale`, "audit", "--full")
		})
	}
}

func TestLongFiveMillionRowsInOneTransaction(t *testing.T) {
	r := rig{testenv.New(t, testenv.Options{Postgres: testserver.Postgres(t, "max_wal_size=4GB")})}
	r.Exec(kvTable)
	r.Run(stack.Admin)
	invalidator := r.programs(stack.Invalidator)[0]
	r.Do(add(r.Shard("s0")))
	r.Apply(kvFamilies)
	c := r.Client()
	r.want(c, "kv:5001000", absent)
	_, err := r.DB.Exec(t.Context(), `INSERT INTO kv SELECT i, 'new' FROM generate_series(1001, 5001000) i`)
	r.Check(err)
	committed, peak := time.Now(), 0.0
	for changes := 0.0; changes < 5e6 && time.Since(committed) < 10*time.Minute; time.Sleep(50 * time.Millisecond) {
		resident, err := invalidator.Metric(r.Ctx(), "process_resident_memory_bytes")
		r.Check(err)
		peak = max(peak, resident/(1<<20))
		changes, err = invalidator.Metric(r.Ctx(), "stoker_capture_changes_total")
		r.Check(err)
	}
	r.sync(c)
	r.want(c, "kv:5001000", "new")
	t.Logf("the invalidator took %.0f s and at most %.0f MB", time.Since(committed).Seconds(), peak)
	if peak > 200 || peak == 0 {
		t.Error("want under 200 MB")
	}
}
