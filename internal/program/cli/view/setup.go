package view

import (
	"fmt"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/home"
)

// Applied prints what applying stoker.yaml has done, apart from its warnings.
func Applied(printf Printer, applied configure.Applied) {
	for _, alteration := range applied.Altered {
		printf("Ran: %s %s", alteration.Statement, alteration.Cost)
	}
	if applied.Changed {
		printf("Applied version %d. Families: %s.", applied.Version, list(applied.Families))
	} else {
		printf("No change from version %d. Families: %s.", applied.Version, list(applied.Families))
	}
	// In the first version every family is new, which is not worth a line.
	if len(applied.Flushed) > 0 && applied.Version > 1 {
		printf("Flushed as new, changed or removed: %s.", list(applied.Flushed))
	}
	if len(applied.Pending) > 0 {
		printf("Read from Postgres until an invalidator has taken them up and older writes have ended: %s.", list(applied.Pending))
	}
}

// Planned prints what applying stoker.yaml would do, apart from its warnings.
func Planned(printf Printer, planned configure.Planned) {
	ignoresAny := false
	for _, f := range planned.Families {
		printf("Family %s, with the key %s", f.Name, f.Key)
		for _, rule := range f.Rules {
			origin := "written"
			if rule.Derived {
				origin = "derived"
			}
			printf("  A change to %s (%s) %s", rule.Table, origin, rule.Effect)
			if len(rule.Ignores) > 0 {
				printf("    It does not read: %s", list(rule.Ignores))
				ignoresAny = true
			}
		}
		printf("")
	}
	if ignoresAny {
		printf("An UPDATE of only unread columns clears nothing if its table has REPLICA IDENTITY FULL, which writes each old row to the WAL.")
	}
	for _, alteration := range planned.Alterations {
		printf("Would run: %s %s", alteration.Statement, alteration.Cost)
	}
	if len(planned.Flushed) > 0 {
		printf("Would flush as new, changed or removed: %s.", list(planned.Flushed))
	}
	if len(planned.Removed) > 0 {
		printf("Would remove: %s.", list(planned.Removed))
	}
	if len(planned.Claimed) > 0 {
		printf("Would delete the plain keys that fit a family's pattern, such as %q.", planned.Claimed)
	}
	printf("Nothing was changed.")
}

// Problem words a problem that was found when a file was checked. level is "error" or "warning".
func Problem(path, level string, problem config.Problem) string {
	if problem.Line > 0 {
		return fmt.Sprintf("%s: %s line %d: %s", level, path, problem.Line, problem.Message)
	}
	return level + ": " + problem.Message
}

// Imported prints a twemproxy pool and what has become of it, apart from its warnings.
func Imported(printf Printer, pool configure.Imported, dryRun bool) {
	outcome := "is the ring already"
	if dryRun {
		outcome = "can be imported"
	} else if pool.Changed {
		outcome = "is imported. Move its clients to the proxy, stop twemproxy, and run `admin takeover`"
	}
	printf("Pool %s (hash %s, tag %q) %s.", pool.Pool, pool.Hash, pool.HashTag, outcome)

	printf("\nSHARD\tADDRESS\tWEIGHT\tSHARE\tKEYS")
	for _, shard := range pool.Shards {
		printf("%s\t%s\t%d\t%.1f%%\t%d", shard.ID, shard.Addr, shard.Weight, 100*shard.Share, shard.Keys)
	}
}

// Upgraded prints the outcome of an upgrade.
func Upgraded(printf Printer, upgraded configure.Upgraded) {
	if upgraded.Changed {
		printf("Upgraded to format %d.", upgraded.Format)
	} else {
		printf("The deployment has format %d already.", upgraded.Format)
	}
	if len(upgraded.Unsealed) > 0 {
		printf("Older processes are not shut out of these shards until they answer: %s.", list(upgraded.Unsealed))
	}
}

// Adopted prints the outcome of an adoption.
func Adopted(printf Printer, adopted home.Adopted) {
	if adopted.Fresh {
		printf("This is now a new deployment, with the original's families and no CDN. Run `admin shard add ID HOST:PORT`.")
		return
	}
	fate := "The shards are being emptied"
	if adopted.PlainKeysKept {
		fate = "The families are being flushed, and plain keys can be used again in a few seconds"
	}
	printf("This database is now the deployment's own. %s. Shards: %s.", fate, list(adopted.Shards))
}

// TornDown prints what a teardown has removed, and what it leaves to the user.
func TornDown(printf Printer, done configure.TornDown) {
	printf("Removed the schema, the publication and the slot %s of this database. Emptied: %s.", done.Name, list(done.Emptied))
	if len(done.Missed) > 0 {
		printf("Not emptied, so do that yourself: %s.", list(done.Missed))
	}
	printf("Now stop the services. Any topics in Kafka are left as they are.")
}
