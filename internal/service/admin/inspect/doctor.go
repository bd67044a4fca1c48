package inspect

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/rollcall"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/admindb"
	"github.com/stokercache/stoker/internal/store/postgres/exiles"
	"github.com/stokercache/stoker/internal/store/postgres/migrate"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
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

func (e *examination) problem(found, consequence, fix string) {
	*e = append(*e, Finding{Severity: Problem, Found: found, Consequence: consequence, Fix: fix})
}

func (e *examination) warning(found, consequence, fix string) {
	*e = append(*e, Finding{Severity: Warning, Found: found, Consequence: consequence, Fix: fix})
}

// examine adds the findings of one check. A check that fails keeps what it had found by then.
func (d *Diagnosis) examine(subject string, check func(*examination) error) {
	var findings examination
	if err := check(&findings); err != nil {
		findings = append(findings, Finding{Severity: Unchecked, Found: err.Error()})
	}
	if len(findings) == 0 {
		findings = append(findings, Finding{Severity: OK})
	}
	for _, f := range findings {
		f.Subject = subject
		d.Findings = append(d.Findings, f)
	}
}

// Doctor checks Postgres, Kafka and every shard, and changes nothing.
func (in *Inspector) Doctor(ctx context.Context) Diagnosis {
	var diagnosis Diagnosis
	if state, err := in.states.Refresh(ctx); err == nil && state.Standing != deployment.Own {
		diagnosis.examine("Postgres", func(exam *examination) error {
			exam.problem(in.home.Why(state), "it is read with no cache, and plain keys cannot be used", deployment.Advice)
			return nil
		})
		return diagnosis
	}
	diagnosis.examine("Postgres", func(exam *examination) error { return in.examinePostgres(ctx, exam) })

	// If Postgres is down, the rest goes by the last state that was read.
	state := in.states.Current()
	diagnosis.examine("tables", func(exam *examination) error { return in.examineTables(ctx, state, exam) })
	if in.bus != nil || in.route() == config.ViaKafka || state.Config.Debezium.On() {
		diagnosis.examine("Kafka", func(exam *examination) error { return in.examineKafka(ctx, state, exam) })
	}
	if state.Config.CDN.Provider != "" {
		diagnosis.examine("CDN", func(exam *examination) error { return in.examineCDN(ctx, exam) })
	}

	diagnosis.examine("ring", func(exam *examination) error { return in.examineRing(ctx, state, exam) })
	reports := rollcall.Inspect(ctx, in.fleet, state.Layout, state.Nodes())
	for _, n := range state.Nodes() {
		diagnosis.examine("shard "+n.ID, func(exam *examination) error {
			late := in.states.Age(reports[n].Watermark.Time) > state.Config.MaxStaleness
			examineShard(n, reports[n], late, exam)
			return nil
		})
	}
	return diagnosis
}

func (in *Inspector) examinePostgres(ctx context.Context, exam *examination) error {
	state, err := in.states.Refresh(ctx)
	if err != nil {
		return err
	}
	ownSlot := !state.Config.Debezium.On()
	problems, err := replication.CheckServer(ctx, in.db.Conn, ownSlot)
	for _, p := range problems {
		found, fix := splitFix(p.Message)
		exam.problem(found, "no change is captured, so cached values go stale", fix)
	}
	if err != nil {
		return err
	}

	if state.Config.Format != config.Format {
		exam.warning("the deployment has format 1", "every clear goes through Kafka, and stops when that does",
			"once every process runs this release, run `admin upgrade`")
	}

	capped, err := admindb.SlotsAreCapped(ctx, in.db.Conn)
	if err != nil {
		return err
	}
	if !capped && !in.db.Name.Trial() {
		exam.warning("max_slot_wal_keep_size has no limit",
			"WAL can fill the disk while nothing reads the slot and `admin serve` is down, or on a former primary that it cannot reach",
			"ALTER SYSTEM SET max_slot_wal_keep_size = '10GB'; SELECT pg_reload_conf();")
	}

	return errors.Join(in.examineCapture(ctx, state, exam), in.examineNeighbours(ctx, exam))
}

func (in *Inspector) examineCapture(ctx context.Context, state *deployment.State, exam *examination) error {
	capture, err := in.capture(ctx, state)
	if err != nil {
		return err
	}
	fix := "start an invalidator, or see its /readyz"
	if capture.obstacle != nil {
		fix = fmt.Sprintf("end %v, and see that an invalidator runs", capture.obstacle)
	}

	switch {
	case capture.slotMissing:
		exam.problem("there is no replication slot", "every family is read from Postgres, and Sync fails", fix)
	case !capture.active:
		exam.problem("no invalidator captures changes", "cached values go stale, and Sync fails", fix)
	}
	if capture.retainedBytes > state.Config.MaxWALHeld/2 {
		exam.warning(fmt.Sprintf("the slot holds %d MB of WAL", capture.retainedBytes>>20),
			"past max_wal_held it is dropped, and every family is flushed", fix)
	}
	return nil
}

// examineNeighbours looks for others who use the database, and whom Stoker's schema could harm.
func (in *Inspector) examineNeighbours(ctx context.Context, exam *examination) error {
	name, err := migrate.PublishedWhole(ctx, in.db.Conn)
	if name != "" {
		exam.warning("publication "+name+" is FOR ALL TABLES", "its subscribers are sent Stoker's own tables, and stop if they lack them",
			"list its tables by name, or set Stoker up anew with STOKER_SCHEMA_DATABASE")
	}
	if err != nil {
		return err
	}
	blocked, err := admindb.ReadBlockedDump(ctx, in.db.Conn)
	if blocked != nil {
		exam.warning(blocked.Found(), "a backup that is made that way fails", blocked.Fix())
	}
	return err
}

// splitFix takes apart a message about the server, which ends in a command to run or in advice after a colon.
func splitFix(message string) (found, fix string) {
	found, fix, hasCommand := strings.Cut(message, ". Run: ")
	if !hasCommand {
		found, fix, _ = strings.Cut(message, ": ")
	}
	return found, fix
}

func (in *Inspector) examineKafka(ctx context.Context, state *deployment.State, exam *examination) error {
	consequence := "invalidations and events wait"
	if in.route() == config.Direct && !state.Config.Debezium.On() {
		consequence = "the journal and events wait, the slot keeps WAL for them, and a promoted replica cannot catch up"
	}
	if in.bus == nil {
		exam.problem("there is no Kafka, which format 1 and Debezium need", consequence, "set STOKER_KAFKA_BROKERS")
		return nil
	}
	if down := in.bus.Ping(ctx); down != nil {
		exam.problem(down.Error(), consequence, "start Kafka, or correct STOKER_KAFKA_BROKERS")
		return nil
	}

	for _, name := range []kafka.Topic{kafka.Invalidations, kafka.Admin} {
		topic, err := in.bus.Describe(ctx, name)
		if err != nil {
			return err
		}
		if topic.Replicas < 3 || topic.MinInSync < 2 {
			exam.warning(
				fmt.Sprintf("topic %s has a replication factor of %d, and needs %d in sync", topic.Name, topic.Replicas, topic.MinInSync),
				"losing a broker can stop invalidations, or lose some and flush every family",
				"give it 3 replicas and min.insync.replicas=2")
		}
		if topic.Compacted {
			exam.problem("topic "+topic.Name+" is compacted", "Kafka refuses or drops its messages", "set its cleanup.policy to delete")
		}
	}

	groups := []struct{ name, ifEmpty, fix string }{
		{name: kafka.InvalidatorGroup, ifEmpty: "no key is cleared", fix: "start an invalidator"},
		{name: kafka.WorkerGroup, ifEmpty: "moves stay in warming, and a lost shard's ranges stay cold", fix: "start a warmup-worker"},
	}
	for _, group := range groups {
		members, err := in.bus.Members(ctx, group.name)
		if err != nil {
			return err
		}
		if members == 0 {
			exam.problem("group "+group.name+" has no member", group.ifEmpty, group.fix)
		}
	}
	return nil
}

// examineCDN goes by what the invalidators report, since only they have the CDN's secrets.
func (in *Inspector) examineCDN(ctx context.Context, exam *examination) error {
	now, err := pulse.Gather(ctx, in.db.Conn)
	if now.CDNProblem != "" {
		exam.problem(now.CDNProblem, "its pages stay stale until a purge gets through",
			"check the endpoint, and the invalidators' secrets")
	}
	return err
}

// examineRing looks for the shards that the ring lacks.
func (in *Inspector) examineRing(ctx context.Context, state *deployment.State, exam *examination) error {
	if state.Empty() {
		exam.warning("there are no shards", "every read goes to Postgres", "run `admin shard add ID HOST:PORT`")
	}
	out, err := exiles.Out(ctx, in.db.Conn, state)
	for _, exile := range out {
		exam.warning("shard "+exile.Node().String()+" has been forced out", "the others have its keys",
			"bring it back, or run `admin shard remove "+exile.ID+"`")
	}
	return err
}

// examineShard judges one report. late says that its heartbeat is older than max_staleness.
func examineShard(n topology.Node, report health.Report, late bool, exam *examination) {
	switch {
	case report.Err != nil:
		exam.problem(report.Err.Error(), "its keys are read from Postgres, and Sync waits",
			"bring it back, or run `admin shard remove "+n.ID+" --force`")
		return
	case !report.Trusted:
		exam.problem("it has restarted, been flushed or lost its marker", "its keys are read from Postgres",
			"the leading admin service empties it; see that one's log if this lasts")
	case late:
		exam.problem("its heartbeat is older than max_staleness", "its values may be stale, L1 is off, and on_lag applies",
			"see the findings on Postgres and Kafka, and the invalidators' logs")
	}

	if report.MaxMemory == 0 {
		exam.warning("it has no maxmemory", "it can grow until the machine kills it", "CONFIG SET maxmemory <bytes>")
	}
	if report.EvictionPolicy == "noeviction" {
		exam.warning("its maxmemory-policy is noeviction", "once it is full, every miss goes to Postgres and stays a miss",
			"CONFIG SET maxmemory-policy volatile-lfu")
	}
	if strings.HasPrefix(report.EvictionPolicy, "allkeys") {
		exam.warning("its maxmemory-policy is "+report.EvictionPolicy,
			"it can evict its marker, and is then not used for about a second; a cluster is emptied", "CONFIG SET maxmemory-policy volatile-lfu")
	}
}
