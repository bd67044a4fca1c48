//go:build long

package queries

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
)

// The keys and the changes are for the first 40 films, actors and customers, so that they meet.
const forty = "SELECT generate_series(1, 40)"

func byID(name, sql string) query {
	return query{name: name, parts: []string{"id"}, sql: sql, keys: forty}
}

func listByID(name, sql string) query {
	q := byID(name, sql)
	q.list = true
	return q
}

func paged(name, sql string) query {
	return query{name: name, parts: []string{"id", "page"}, list: true, sql: sql + " LIMIT 10 OFFSET 10 * key.page",
		keys: "SELECT * FROM generate_series(1, 16) id, generate_series(0, 2) page"}
}

var pagilaQueries = []query{
	byID("view-actor", `SELECT * FROM actor_info WHERE actor_id = key.id`),
	byID("view-customer", `SELECT * FROM customer_list WHERE id = key.id`),
	listByID("view-film", `SELECT * FROM film_list WHERE fid = key.id ORDER BY category`),
	listByID("view-nicer-film", `SELECT * FROM nicer_but_slower_film_list WHERE fid = key.id ORDER BY category`),
	{name: "view-staff", parts: []string{"id"}, keys: "VALUES (1), (2)", sql: `SELECT * FROM staff_list WHERE id = key.id`},
	{name: "view-category-sales", parts: []string{"name"}, keys: "VALUES ('Action'), ('Horror')",
		sql: `SELECT * FROM sales_by_film_category WHERE category = key.name`},
	{name: "view-store-sales", list: true, keys: "SELECT", sql: `SELECT * FROM sales_by_store ORDER BY store, manager`},

	byID("film", `SELECT f.title, f.rating, f.rental_rate, l.name AS language,
		ARRAY(SELECT a.first_name || ' ' || a.last_name FROM film_actor JOIN actor a USING (actor_id) WHERE film_id = f.film_id ORDER BY 1) AS actors,
		ARRAY(SELECT c.name FROM film_category JOIN category c USING (category_id) WHERE film_id = f.film_id ORDER BY 1) AS categories
		FROM film f JOIN language l USING (language_id) WHERE f.film_id = key.id`),
	listByID("cast", `SELECT a.actor_id, a.last_name FROM film_actor fa JOIN actor a USING (actor_id) WHERE fa.film_id = key.id ORDER BY 1`),
	listByID("filmography", `SELECT f.film_id, f.title, f.length FROM film f
		WHERE f.film_id IN (SELECT film_id FROM film_actor WHERE actor_id = key.id) ORDER BY 1`),
	listByID("co-stars", `SELECT other.actor_id, count(*) AS films FROM film_actor own JOIN film_actor other USING (film_id)
		WHERE own.actor_id = key.id AND other.actor_id <> own.actor_id GROUP BY 1 ORDER BY 1`),
	byID("paid", `SELECT count(*), sum(amount) FROM payment WHERE customer_id = key.id`),
	listByID("open-rentals", `SELECT r.rental_id, f.title FROM rental r JOIN inventory i USING (inventory_id) JOIN film f USING (film_id)
		WHERE r.customer_id = key.id AND r.return_date IS NULL ORDER BY 1`),
	listByID("timeline", `SELECT 'rental' AS kind, rental_id AS id FROM rental WHERE customer_id = key.id
		UNION ALL SELECT 'payment', payment_id FROM payment WHERE customer_id = key.id ORDER BY 1, 2`),
	byID("account", `WITH spent AS (SELECT customer_id, sum(amount) AS total FROM payment GROUP BY 1)
		SELECT c.first_name, c.email, s.total FROM customer c LEFT JOIN spent s USING (customer_id) WHERE c.customer_id = key.id`),
	byID("takings", `SELECT count(DISTINCT r.rental_id) AS rentals, sum(p.amount) FROM inventory i JOIN rental r USING (inventory_id)
		LEFT JOIN payment p USING (rental_id) WHERE i.film_id = key.id`),
	{name: "in-stock", parts: []string{"film", "store"}, keys: "SELECT * FROM generate_series(1, 40) film, generate_series(1, 2) store",
		sql: `SELECT count(*) AS copies, min(i.inventory_id) AS first FROM inventory i WHERE i.film_id = key.film AND i.store_id = key.store
			AND NOT EXISTS (SELECT FROM rental r WHERE r.inventory_id = i.inventory_id AND r.return_date IS NULL)`},
	{name: "login", parts: []string{"email"}, keys: "SELECT format('User%s@Example.org', i) FROM generate_series(1, 40) i",
		sql: `SELECT customer_id, activebool FROM customer WHERE lower(email) = lower(key.email) ORDER BY 1 LIMIT 1`},
	{name: "day", parts: []string{"day"}, keys: "SELECT '2022-03-01'::date + i FROM generate_series(0, 19) i",
		sql: `SELECT count(*), sum(amount) FROM payment WHERE payment_date::date = key.day`},

	paged("category-page", `SELECT f.film_id, f.title FROM film f JOIN film_category fc USING (film_id) WHERE fc.category_id = key.id ORDER BY 2, 1`),
	paged("history-page", `SELECT rental_id, return_date IS NULL AS open FROM rental WHERE customer_id = key.id ORDER BY rental_date DESC, 1`),
	{name: "search", parts: []string{"text"}, list: true, keys: "VALUES ('A'), ('AL'), ('B'), ('T1')",
		sql: `SELECT film_id, title FROM film WHERE title LIKE key.text || '%' ORDER BY 2, 1 LIMIT 20`},
	{name: "top-ten", list: true, keys: "SELECT", sql: `SELECT film_id, title FROM film ORDER BY rental_rate DESC, 1 LIMIT 10`},
}

// In pagilaChanges, $1 is a number from 1 to 40, and $2 any that is not negative.
var pagilaChanges = []string{
	`UPDATE film SET rental_rate = $2 % 90 / 10.0 WHERE film_id = $1`,
	`UPDATE film SET title = 'T' || $2 % 1000 WHERE film_id = $1`,
	`UPDATE film SET replacement_cost = $2 % 50 WHERE film_id = $1`,
	`UPDATE film SET language_id = 1 + $2 % 6 WHERE film_id = $1`,
	`UPDATE actor SET last_name = 'N' || $2 % 1000 WHERE actor_id = $1`,
	`UPDATE category SET name = 'C' || $2 % 1000 WHERE category_id = $1 AND category_id IN (2, 3, 4)`,
	`UPDATE language SET name = 'L' || $2 % 1000 WHERE language_id = $1`,
	`INSERT INTO film_actor VALUES ($1, 1 + $2 % 40) ON CONFLICT DO NOTHING`,
	`DELETE FROM film_actor WHERE (actor_id, film_id) = (SELECT actor_id, film_id FROM film_actor WHERE film_id = $1 ORDER BY 1 LIMIT 1 OFFSET $2 % 4)`,
	`INSERT INTO film_category VALUES ($1, 1 + $2 % 16) ON CONFLICT DO NOTHING`,
	`DELETE FROM film_category WHERE film_id = $1 AND category_id % 2 = $2 % 2`,
	`UPDATE customer SET first_name = 'F' || $2 % 1000 WHERE customer_id = $1`,
	`UPDATE customer SET email = 'USER' || 1 + $2 % 40 || '@example.ORG' WHERE customer_id = $1`,
	`UPDATE customer SET address_id = 1 + $2 % 45 WHERE customer_id = $1`,
	`UPDATE address SET phone = $2 % 1000, city_id = 1 + $2 % 40 WHERE address_id = $1`,
	`UPDATE city SET country_id = 1 + $2 % 40 WHERE city_id = $1`,
	`UPDATE country SET country = 'C' || $2 % 1000 WHERE country_id = $1`,
	`UPDATE staff SET last_name = 'S' || $2 % 1000 WHERE staff_id = $1`,
	`INSERT INTO inventory (film_id, store_id) VALUES ($1, 1 + $2 % 2)`,
	`UPDATE inventory SET store_id = 3 - store_id WHERE inventory_id = $1 + 40 * ($2 % 4)`,
	`INSERT INTO rental (rental_date, inventory_id, customer_id, staff_id) VALUES ('2022-09-01'::timestamptz + $2 * interval '1 ms', 1 + $2 % 180, $1, 1)`,
	`UPDATE rental SET return_date = '2022-10-01'::timestamptz + $2 * interval '1 ms'
		WHERE rental_id = (SELECT min(rental_id) FROM rental WHERE customer_id = $1 AND return_date IS NULL)`,
	`INSERT INTO payment (customer_id, staff_id, rental_id, amount, payment_date)
		SELECT $1, 1, max(rental_id), 1.25, '2022-03-01'::timestamptz + $2 % 20 * interval '1 day' FROM rental WHERE customer_id = $1`,
	`UPDATE payment SET amount = $2 % 90 / 10.0, payment_date = '2022-02-20'::timestamptz + $2 % 30 * interval '1 day'
		WHERE payment_id = (SELECT payment_id FROM payment WHERE customer_id = $1 ORDER BY 1 LIMIT 1 OFFSET $2 % 10)`,
	`DELETE FROM payment WHERE payment_id = (SELECT payment_id FROM payment WHERE customer_id = $1 ORDER BY 1 LIMIT 1 OFFSET $2 % 10)`,
}

// precision counts keys of one family, over changes that were each looked at alone.
type precision struct{ cleared, changed int }

func (p precision) ratio() float64 { return float64(p.cleared) / float64(p.changed) }

// pagilaRun has the keys of each of pagilaQueries, and what they were last seen to hold.
type pagilaRun struct {
	*bench
	keys   [][]string
	values map[string]string
}

// Pagila is by Devrim Gündüz and its other authors, under the licence in its folder.
func TestLongPagilaWithNoWrittenRule(t *testing.T) {
	const changes, alone = 10_000, 1000
	run := startPagila(t)
	precisions := make([]precision, len(pagilaQueries))
	rnd := rand.New(rand.NewPCG(1, 2))
	for made := 0; made < changes; {
		statement := strings.NewReplacer("$1", "$1::int", "$2", "$2::int").Replace(pagilaChanges[rnd.IntN(len(pagilaChanges))])
		tag, err := run.DB.Exec(t.Context(), statement, 1+rnd.IntN(40), rnd.Int32())
		run.Check(err)
		if tag.RowsAffected() == 0 {
			continue
		}
		made++
		if made <= alone {
			run.readAll(precisions)
		}
		if made%50 == 0 {
			run.readAll(make([]precision, len(pagilaQueries)))
			run.compare()
		}
	}

	var bound precision
	for i, q := range pagilaQueries {
		kind := kindOf(run.State().Config.Families.Named(q.name))
		t.Logf("| %s | %s | %d | %d | %.2f |", q.name, kind, precisions[i].cleared, precisions[i].changed, precisions[i].ratio())
		if kind == "keys" {
			bound.cleared += precisions[i].cleared
			bound.changed += precisions[i].changed
		}
		if precisions[i].changed == 0 {
			t.Errorf("no value of %s changed", q.name)
		}
	}
	t.Logf("Where rules give all parts, %d keys were cleared for %d that changed: %.2f", bound.cleared, bound.changed, bound.ratio())
	if bound.ratio() > 2 {
		t.Error("want at most 2")
	}
}

func startPagila(t *testing.T) *pagilaRun {
	schema, data := testserver.Data(t, "pagila/pagila-schema.sql"), testserver.Data(t, "pagila/pagila-data.sql")
	d := testenv.New(t, testenv.Options{Postgres: testserver.Postgres(t, "timezone=UTC")})
	output, err := exec.Command("psql", "-q", "-v", "ON_ERROR_STOP=1", d.Env.DatabaseURL, "-f", schema, "-f", data).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	d.Exec(`CREATE INDEX ON rental (customer_id); CREATE INDEX ON payment (rental_id); CREATE INDEX ON payment (customer_id);
		CREATE INDEX ON inventory (film_id); CREATE INDEX ON film_category (category_id); ANALYZE`)

	run := &pagilaRun{bench: start(d), values: map[string]string{}}
	file := settings
	for _, q := range pagilaQueries {
		file += q.yaml()
		run.keys = append(run.keys, slices.Sorted(maps.Keys(run.truth(q))))
	}
	_, err = run.Admin.AlterAndApply(run.Ctx(), []byte("version: 1\n"+file))
	run.Check(err)
	run.Await("the families to become active", func() bool { return len(run.State().Held) == 0 })
	run.readAll(make([]precision, len(pagilaQueries)))
	return run
}

// readAll reads every key after a Sync, and adds those that were gone and those that differ to each family's count.
func (r *pagilaRun) readAll(precisions []precision) {
	r.Check(r.client.Sync(r.Ctx()))
	for i, q := range pagilaQueries {
		cached, loaded := r.read(r.keys[i])
		precisions[i].cleared += loaded
		for _, key := range r.keys[i] {
			value := normalForm(q, string(cached[key]))
			if value != r.values[key] {
				precisions[i].changed++
			}
			r.values[key] = value
		}
	}
}

func (r *pagilaRun) compare() {
	for _, q := range pagilaQueries {
		for key, truth := range r.truth(q) {
			if r.values[key] != normalForm(q, truth) {
				r.T.Fatalf("%s is\n  %s\nand Postgres has\n  %s", key, r.values[key], normalForm(q, truth))
			}
		}
	}
}

// normalForm makes a set of a value from a view that has group_concat, whose order is not defined.
func normalForm(q query, value string) string {
	if !slices.Contains([]string{"view-actor", "view-film", "view-nicer-film"}, q.name) {
		return value
	}
	words := strings.FieldsFunc(value, func(r rune) bool { return strings.ContainsRune(`,:" `, r) })
	return fmt.Sprint(slices.Sorted(slices.Values(words)))
}

// kindOf says what a change clears of a family at worst.
func kindOf(f *family.Family) string {
	switch {
	case slices.ContainsFunc(f.Rules, func(rule family.Rule) bool { return rule.Flush }):
		return "a flush"
	case len(f.BoundParts()) == 0:
		return "all"
	case f.Group != nil:
		return "groups"
	}
	return "keys"
}
