package compat

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// noteSchema notes what the SQL of a released program relies on.
func (tr *tour) noteSchema() {
	for _, query := range []string{
		`SELECT format('table %s = %s', relname, CASE relpersistence WHEN 'u' THEN 'unlogged' ELSE 'logged' END)
		FROM pg_class WHERE relnamespace = 'stoker'::regnamespace AND relkind = 'r'`,

		`SELECT format('column %s.%s = %s', table_name, column_name, concat_ws(' ', udt_name,
			CASE is_nullable WHEN 'NO' THEN 'not null' END, CASE is_identity WHEN 'YES' THEN 'identity' END,
			'default ' || column_default))
		FROM information_schema.columns WHERE table_schema = 'stoker'`,

		`SELECT format('key of %s = %s', conrelid::regclass, pg_get_constraintdef(oid))
		FROM pg_constraint WHERE connamespace = 'stoker'::regnamespace AND contype IN ('p', 'u')`,

		`SELECT format('allowed by %s = %s', conname, (regexp_matches(pg_get_constraintdef(oid), '''(\w+)''', 'g'))[1])
		FROM pg_constraint WHERE connamespace = 'stoker'::regnamespace AND contype = 'c'`,

		`SELECT format('function %s = %s', oid::regprocedure, pg_get_function_result(oid))
		FROM pg_proc WHERE pronamespace = 'stoker'::regnamespace`,

		`SELECT format('migration %s', version_id) FROM stoker.migrations`,
		`SELECT format('role %s', role) FROM stoker.roles`,
		`SELECT format('slot %s = %s', slot_name, plugin) FROM pg_replication_slots WHERE slot_name <> 'notes'`,
		`SELECT format('publication %s', pubname) FROM pg_publication`,
	} {
		for _, fact := range tr.column(query) {
			tr.seen[postgresSurface].add(fact)
		}
	}
}

// followNotes makes a slot from which noteRows reads what the programs write to the WAL.
func (tr *tour) followNotes() {
	tr.exec(`SELECT pg_create_logical_replication_slot('notes', 'test_decoding')`)
}

var walMessage = regexp.MustCompile(`^message: transactional: (\d) prefix: (\w+), sz: \d+ content:(.*)`)

// noteRows notes the JSON that follows from the tour's steps alone, with its values.
func (tr *tour) noteRows() {
	seen := tr.seen[postgresSurface]
	for _, query := range []string{
		// A new deployment has the latest format. TestUpgrade checks that an old one keeps its own, which the released proxy must read.
		`SELECT format('config %s|%s', version, body || '{"format": 1}') FROM stoker.configs`,
		`SELECT format('flushes of config %s|%s', version, flushes) FROM stoker.configs`,
		// The warm-ups that follow flushes are new, and take ids between the others'.
		`SELECT format('request of move %s|%s', row_number() OVER (ORDER BY id), request) FROM stoker.moves WHERE request -> 'families' IS NULL`,
		`SELECT format('first ring|%s', target) FROM stoker.rings WHERE epoch = 1`,
		`(SELECT format('last source|%s', source) FROM stoker.rings WHERE source IS NOT NULL ORDER BY epoch DESC LIMIT 1)
		UNION (SELECT format('last target|%s', target) FROM stoker.rings ORDER BY epoch DESC LIMIT 1)`,
		`SELECT format('position of hot key %s|%s', key, position) FROM stoker.hot_keys WHERE key IN ('order:1', 'order:20')`,
	} {
		for _, row := range tr.column(query) {
			subject, text, _ := strings.Cut(tr.withoutAddresses(row), "|")
			seen.addValues(subject+" ", decode(tr.t, text))
		}
	}
	for _, terms := range tr.column(`SELECT terms::text FROM stoker.rings`) {
		seen.addShape("terms ", decode(tr.t, tr.withoutAddresses(terms)))
	}
	for _, event := range tr.column(`SELECT event FROM stoker.outbox`) {
		seen.addShape("outbox ", decode(tr.t, event))
	}
	for _, change := range tr.column(`SELECT data FROM pg_logical_slot_get_changes('notes', NULL, NULL) WHERE data LIKE 'message:%'`) {
		match := walMessage.FindStringSubmatch(change)
		seen.set("note in the WAL", fmt.Sprintf("prefix %s, transactional %s", match[2], match[1]))
		seen.addValues("note in the WAL ", decode(tr.t, match[3]))
	}
}

// withoutAddresses puts names in the place of the addresses, which differ from run to run.
func (tr *tour) withoutAddresses(text string) string {
	for id, shard := range tr.shards {
		text = strings.ReplaceAll(text, `"`+shard.Options().Addr+`"`, `"address of `+id+`"`)
	}
	return strings.ReplaceAll(text, tr.cdn.url, "WEBHOOK")
}

// noteProgress notes the fields of the rows that the programs keep rewriting.
func (tr *tour) noteProgress() {
	for _, report := range tr.column(`SELECT body::text FROM stoker.reports`) {
		tr.seen[postgresSurface].addShape("report ", decode(tr.t, shardID.ReplaceAllString(report, "<shard>")))
	}
	for _, shape := range tr.column(`SELECT coalesce(shapes -> 'public.orders', 'null')::text FROM stoker.capture`) {
		tr.seen[postgresSurface].addShape("capture's shape of a table ", decode(tr.t, shape))
	}
}

var topics = []string{"cache-admin", "cache-invalidations", "cache-receipts", "cache-dead-letters"}

func (tr *tour) noteKafka() {
	seen := tr.seen[kafkaSurface]
	metadata, err := kmsg.NewPtrMetadataRequest().RequestWith(tr.ctx(), tr.topics.client)
	check(tr.t, err)
	for _, topic := range metadata.Topics {
		if strings.HasPrefix(*topic.Topic, "cache-") {
			seen.set(*topic.Topic+" partitions", fmt.Sprint(len(topic.Partitions)))
		}
	}

	for _, record := range tr.topics.take() {
		for _, header := range record.Headers {
			seen.add(record.Topic + " header " + header.Key)
		}
		if string(record.Value) == malformedMessage {
			continue
		}
		message, _ := decode(tr.t, string(record.Value)).(map[string]any)
		subject := record.Topic + " "
		for _, field := range []string{"event_type", "kind", "tier"} {
			if kind, has := message[field].(string); has {
				subject += kind + " "
			}
		}
		seen.addShape(subject, message)
		seen.set(subject+"version", fmt.Sprint(message["schema_version"]))
		if len(record.Key) > 0 && record.Topic == "cache-admin" {
			seen.set(subject+"with key "+string(record.Key), fmt.Sprint("partition ", record.Partition))
		}
	}
}

var (
	longNumber = regexp.MustCompile(`\b([0-9a-f]{40}|[0-9]{60})\b`)
	number     = regexp.MustCompile(`\b[0-9a-f]+\b`)
	shardID    = regexp.MustCompile(`\bs\d\b`)
)

// outline takes from a stored text what differs from run to run. Numbers of a fixed width keep that width.
func outline(text string) string {
	text = longNumber.ReplaceAllStringFunc(text, func(digits string) string { return fmt.Sprintf("<%d_digits>", len(digits)) })
	return shardID.ReplaceAllString(number.ReplaceAllString(text, "<n>"), "<shard>")
}

// noteRedis notes what has been written to the shards under Stoker's own names.
func (tr *tour) noteRedis() {
	seen := tr.seen[redisSurface]
	for _, words := range tr.commands.take() {
		if len(words) < 3 {
			continue
		}
		command, key, args := strings.ToUpper(words[0]), words[1], words[2:]
		switch {
		case command == "PUBLISH":
			fields := strings.Split(args[0], "\x00")
			seen.add("channel " + key + " has " + outlineOfNotice(fields))
		case command == "HSET":
			for index := 1; index < len(args); index += 2 {
				noteField(seen, key, args[index-1], args[index])
			}
		case command == "SET" && strings.HasPrefix(key, "stoker:"):
			seen.add("string " + strings.Join(strings.SplitAfterN(key, ":", 3)[:2], ""))
		case command == "SET" && (key == "event:1" || key == "near:1" || key == "aside:1"):
			seen.set("value of "+key, args[0])
		}
	}
}

func outlineOfNotice(fields []string) string {
	const version, kind, epoch, firstArgument = 0, 1, 2, 3
	if len(fields) <= firstArgument {
		return fmt.Sprintf("%q", fields)
	}
	argument := outline(fields[firstArgument])
	if fields[kind] == "keys" || fields[kind] == "flush" {
		argument = "<name>"
	}
	return fmt.Sprintf("%q", []string{fields[version], fields[kind], outline(fields[epoch]), argument})
}

func noteField(seen facts, key, field, value string) {
	switch {
	case key == "stoker:shard" && field == "version":
		seen.set("marker field version", value)
	case key == "stoker:shard" && field == "ticket":
		seen.add("marker field ticket") // only its writer reads it
	case key == "stoker:shard":
		seen.set("marker field "+outline(field), outline(value))
	case strings.HasPrefix(field, "stoker:") && strings.HasPrefix(value, "~"):
		seen.set("hash under a family's key, field "+field, "a token that begins with ~")
	case strings.HasPrefix(field, "stoker:"):
		seen.add("hash under a family's key, field " + field)
	}
}

func (tr *tour) notePurges() {
	seen := tr.seen[webhookSurface]
	for _, sent := range tr.cdn.take() {
		signature := hmac.New(sha256.New, []byte(cdnToken))
		signature.Write([]byte(sent.header.Get("Stoker-Timestamp") + "." + sent.body))
		if sent.header.Get("Stoker-Signature") != fmt.Sprintf("sha256=%x", signature.Sum(nil)) {
			continue
		}
		seen.add("Stoker-Signature signs Stoker-Timestamp, a dot and the body")
		seen.addShape("body ", decode(tr.t, sent.body))
		for _, name := range []string{`"version":1`, `"event-2"`, `"family:event"`, `"https://shop.example/events/2"`} {
			if strings.Contains(sent.body, name) {
				seen.add("a body has " + name)
			}
		}
	}
}
