package controller

import (
	"context"
	"fmt"
	"strings"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
)

// Severity is how bad a Finding is.
type Severity string

// The severities. Unchecked is neither good nor bad: the check itself failed.
const (
	OK        Severity = "ok"
	Warning   Severity = "warning"
	Problem   Severity = "problem"
	Unchecked Severity = "unchecked"
)

// Finding is the result of one check.
type Finding struct {
	Subject     string   `json:"subject"`
	Severity    Severity `json:"severity"`
	Found       string   `json:"found,omitempty"`
	Consequence string   `json:"consequence,omitempty"`
	Fix         string   `json:"fix,omitempty"`
}

// Diagnosis has at least one Finding for each subject.
type Diagnosis struct {
	Findings []Finding `json:"findings"`
}

// examination collects the findings on one subject.
type examination []Finding

func (e *examination) when(holds bool, severity Severity, found, consequence, fix string) {
	if holds {
		*e = append(*e, Finding{Severity: severity, Found: found, Consequence: consequence, Fix: fix})
	}
}

func (d *Diagnosis) examine(subject string, check func(*examination) error) {
	var e examination
	if err := check(&e); err != nil {
		e = append(e, Finding{Severity: Unchecked, Found: err.Error()})
	}
	e.when(len(e) == 0, OK, "", "", "")
	for _, f := range e {
		f.Subject = subject
		d.Findings = append(d.Findings, f)
	}
}

// Doctor checks Postgres, Kafka and every shard, and changes nothing.
func (c *Controller) Doctor(ctx context.Context) (d Diagnosis) {
	d.examine("Postgres", func(e *examination) error { return c.examinePostgres(ctx, e) })
	state := c.states.Current()
	d.examine("tables", func(e *examination) error {
		shapes, err := catalog.ReadShapes(ctx, c.db.Conn, state.Config)
		for _, f := range state.Config.Families.All() {
			found, fix, _ := strings.Cut(shapes.Uncaptured(state.Config, f), ": ")
			e.when(err == nil && found != "", Problem, found, "family "+f.Name+" is read from Postgres, and not cached", fix)
		}
		return err
	})
	d.examine("Kafka", func(e *examination) error { return c.examineKafka(ctx, e) })
	if state.Config.CDN.Provider != "" {
		d.examine("CDN", func(e *examination) error {
			now, err := pulse.Gather(ctx, c.db.Conn)
			e.when(now.CDNProblem != "", Problem, now.CDNProblem, "its pages stay stale until a purge gets through", "check the endpoint, and the invalidators' secrets")
			return err
		})
	}
	reports := c.inspect(ctx, state.Layout, state.Nodes())
	for _, n := range state.Nodes() {
		d.examine("shard "+n.ID, func(e *examination) error {
			c.examineShard(state, n, reports[n], e)
			return nil
		})
	}
	return d
}

func (c *Controller) examinePostgres(ctx context.Context, e *examination) error {
	state, err := c.states.Refresh(ctx)
	if err != nil {
		return err
	}
	ownSlot := !state.Config.Debezium.On()
	problems, err := catalog.CheckServer(ctx, c.db.Conn, ownSlot)
	for _, p := range problems {
		found, fix, split := strings.Cut(p.Message, ". Run: ")
		if !split {
			found, fix, _ = strings.Cut(p.Message, ": ")
		}
		e.when(true, Problem, found, "no change is captured, so cached values go stale", fix)
	}
	var capped bool
	if err == nil {
		err = c.db.QueryRow(ctx, `SELECT current_setting('max_slot_wal_keep_size') <> '-1'`).Scan(&capped)
	}
	if err != nil {
		return err
	}
	e.when(!capped, Warning, "max_slot_wal_keep_size has no limit", "while nothing reads the slot and `admin serve` is down, WAL can fill the disk",
		"ALTER SYSTEM SET max_slot_wal_keep_size = '10GB'; SELECT pg_reload_conf();")
	capturing, held, err := c.capturing(ctx, state)
	e.when(err == nil && !capturing, Problem, "no invalidator captures changes", "cached values go stale, and Sync fails", "start an invalidator, or see its /readyz")
	e.when(held > state.Config.MaxWALHeld/2, Warning, fmt.Sprintf("the slot holds %d MB of WAL", held>>20), "past max_wal_held it is dropped, and every family is flushed",
		"end long transactions, and see that Kafka and the invalidators keep up")
	return err
}

func (c *Controller) examineKafka(ctx context.Context, e *examination) error {
	if err := c.bus.Ping(ctx); err != nil {
		e.when(true, Problem, err.Error(), "invalidations and events wait", "start Kafka, or correct STOKER_KAFKA_BROKERS")
		return nil
	}
	for _, t := range []kafka.Topic{kafka.Invalidations, kafka.Admin} {
		r, err := c.bus.Describe(ctx, t)
		if err != nil {
			return err
		}
		e.when(r.Replicas < 3 || r.MinInSync < 2, Warning, fmt.Sprintf("topic %s has a replication factor of %d, and needs %d in sync", r.Name, r.Replicas, r.MinInSync),
			"losing a broker can stop invalidations, or lose some and flush every family", "give it 3 replicas and min.insync.replicas=2")
		e.when(r.Compacted, Problem, "topic "+r.Name+" is compacted", "Kafka refuses or drops its messages", "set its cleanup.policy to delete")
	}
	for _, g := range [][3]string{
		{kafka.InvalidatorGroup, "no key is cleared", "start an invalidator"},
		{kafka.WorkerGroup, "moves stay in warming, and a lost shard's ranges stay cold", "start a warmup-worker"},
	} {
		members, err := c.bus.Members(ctx, g[0])
		if err != nil {
			return err
		}
		e.when(members == 0, Problem, "group "+g[0]+" has no member", g[1], g[2])
	}
	return nil
}

func (c *Controller) examineShard(state *deployment.State, n topology.Node, r report, e *examination) {
	const policy = "CONFIG SET maxmemory-policy volatile-lfu"
	if r.err != nil {
		e.when(true, Problem, r.err.Error(), "its keys are read from Postgres, and Sync waits", "bring it back, or run `admin shard remove "+n.ID+" --force`")
		return
	}
	e.when(!r.Trusted, Problem, "it has restarted, been flushed or lost its marker", "its keys are read from Postgres", "the leading admin service empties it; see that one's log if this lasts")
	e.when(r.Trusted && c.states.Age(r.Watermark.Time) > state.Config.MaxStaleness, Problem, "its heartbeat is older than max_staleness",
		"its values may be stale, L1 is off, and on_lag applies", "see the findings on Postgres and Kafka, and the invalidators' logs")
	e.when(r.MaxMemory == 0, Warning, "it has no maxmemory", "it can grow until the machine kills it", "CONFIG SET maxmemory <bytes>")
	e.when(r.EvictionPolicy == "noeviction", Warning, "its maxmemory-policy is noeviction", "once it is full, every miss goes to Postgres and stays a miss", policy)
	e.when(strings.HasPrefix(r.EvictionPolicy, "allkeys"), Warning, "its maxmemory-policy is "+r.EvictionPolicy, "it can evict its marker, and is then emptied", policy)
}
