package view

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/format/hint"
	"github.com/stokercache/stoker/internal/service/admin/api"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
)

// Status prints the ring, the shards, the families and the moves.
func Status(printf Printer, status inspect.Status) {
	if status.Copy != "" {
		printf("Stopped: %s. It is read with no cache, and no shard is touched.", status.Copy)
		printf("If that lasts, %s.", deployment.Advice)
		return
	}
	printf("Ring: epoch %d, %s, %s placement", status.Epoch, status.Phase, status.Placement)
	if status.AwaitsTakeover {
		printf("The pool is shared with twemproxy: once that is stopped, run `admin takeover`")
	}
	if status.Format == config.FirstFormat {
		printf("Format: 1; once every process runs this release, run `admin upgrade`")
	}
	if status.Capturing {
		printf("Capture: running, %s of WAL held", size(status.WALRetainedBytes))
	} else {
		printf("Capture: NOT RUNNING, %s of WAL held; start an invalidator, or see its /readyz", size(status.WALRetainedBytes))
	}
	if status.OldestWriter != "" {
		printf("The slot cannot get past %s", status.OldestWriter)
	}
	if status.UnsentEvents > 0 {
		printf("Outbox: %d events are waiting for Kafka", status.UnsentEvents)
	}

	shardTable(printf, status)
	familyTable(printf, status)
	if len(status.Moves) > 0 {
		printf("")
	}
	for _, m := range status.Moves {
		printf("%s", MoveLine(m))
	}
}

func shardTable(printf Printer, status inspect.Status) {
	if len(status.Shards) == 0 {
		printf("\nThere are no shards: run `admin shard add ID HOST:PORT`.")
		return
	}
	printf("\nSHARD\tADDRESS\tROLE\tHEALTH\tWEIGHT\tSHARE\tKEYS\tMEMORY\tHEARTBEAT")
	for _, shard := range status.Shards {
		heartbeat := "none"
		if shard.HeartbeatAge != nil {
			heartbeat = fmt.Sprintf("%v ago", Seconds(*shard.HeartbeatAge))
		}
		printf("%s\t%s\t%s\t%s\t%d\t%.1f%%\t%d\t%s\t%s", shard.ID, shard.Addr, shard.Role, shard.Health, shard.Weight,
			100*shard.Share, shard.Keys, size(shard.UsedMemory), heartbeat)
	}

	// The problems come last, since a line among the rows would break their columns.
	for _, shard := range status.Shards {
		if shard.Problem != "" {
			printf("! %s", shard.Problem)
		}
		if shard.Filling != nil {
			printf("! %s is %d%% full, of %s. Adding a shard would free about %s there.",
				shard.ID, 100*shard.UsedMemory/shard.MaxMemory, fillers(shard.Filling), size(shard.Filling.FreedBytes))
		}
	}
}

func fillers(filling *inspect.Filling) string {
	var parts []string
	for _, f := range filling.Families {
		parts = append(parts, fmt.Sprintf("%s (%.0f%%)", cmp.Or(f.Family, "plain keys"), 100*f.Share))
	}
	return strings.Join(parts, ", ")
}

func familyTable(printf Printer, status inspect.Status) {
	if len(status.Families) == 0 {
		printf("\nThere are no families: run `admin apply -f stoker.yaml`.")
		return
	}
	printf("\nFAMILY\tKEY\tSTATE")
	for _, family := range status.Families {
		state := "active"
		if !family.Active {
			state = "not cached; waiting: " + family.Waiting
		}
		printf("%s\t%s\t%s", family.Name, hint.Verbatim(family.Key), state)
	}
}

// Diagnosis prints each of the doctor's findings, with its consequence and its fix.
func Diagnosis(printf Printer, diagnosis inspect.Diagnosis) {
	for _, finding := range diagnosis.Findings {
		line := string(finding.Severity) + "\t" + finding.Subject + ": " + finding.Found
		printf("%s", strings.TrimSuffix(line, ": "))
		if finding.Consequence != "" {
			printf("\t  so: %s", finding.Consequence)
		}
		if finding.Fix != "" {
			printf("\t  fix: %s", finding.Fix)
		}
	}
}

// Changes prints a page of the record of changes.
func Changes(printf Printer, page api.Changes) {
	printf("ID\tTIME\tCALLER\tREQUEST\tOUTCOME")
	for _, change := range page.Changes {
		at := change.At.UTC().Format(time.RFC3339)
		printf("%d\t%s\t%s\t%s\t%s", change.ID, at, hint.Verbatim(change.Caller), hint.Verbatim(change.Request), change.Outcome)
	}
}
