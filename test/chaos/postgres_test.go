package chaos

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/dev/workload"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/pkg/cache"
)

// This file has the faults that are ordinary days of a Postgres which others use too.

// begin runs a statement in a transaction, and leaves that open until heal.
func (w *world) begin(sql string) (heal func()) {
	conn, err := pgx.Connect(w.Ctx(), w.DB.Config().ConnString())
	w.Check(err)
	_, err = conn.Exec(w.Ctx(), "BEGIN; "+sql)
	w.Check(err)
	return func() {
		_, err := conn.Exec(w.Ctx(), "COMMIT")
		w.Check(errors.Join(err, conn.Close(w.Ctx())))
	}
}

// longTransaction changes an event, and commits long after later ones have. The audit finds it if its clear is lost.
func longTransaction(w *world, rnd *rand.Rand) (string, func()) {
	id := rnd.IntN(items / 2)
	return fmt.Sprint("on event ", id), w.begin(fmt.Sprint("UPDATE events SET version = version + 1 WHERE id = ", id))
}

// slotLostToLongTransaction drops the slot as max_wal_held would, while a transaction keeps the next from being made.
// No Sync can succeed meanwhile, so before it ends, it wants the reads to catch up with no Sync.
func slotLostToLongTransaction(w *world, _ *rand.Rand) (string, func()) {
	commit := w.begin("SELECT pg_current_xact_id()")
	w.Await("the slot to be dropped", func() bool { return replication.DropSlot(w.Ctx(), w.Control.Conn) == nil })
	return "", func() {
		defer commit()
		_, err := workload.Item(0).Write(w.Ctx(), w.DB)
		w.Check(err)
		committed, err := workload.Versions(w.Ctx(), w.DB)
		w.Check(err)
		w.Await("reads to be fresh with no capture", func() bool {
			for item := range workload.Item(20) { // the most popular
				value, err := w.clients[0].Get(w.Ctx(), item.Key())
				if version, _ := item.Version(value); err != nil || version < committed[item] {
					return false
				}
			}
			return true
		})
	}
}

// lockedTable locks one family's table as a migration would, and wants a miss of the other family served meanwhile.
func lockedTable(w *world, rnd *rand.Rand) (string, func()) {
	commit := w.begin("LOCK TABLE tickets")
	unknown := workload.EventKey(items + rnd.Int64N(1<<40))
	return "tickets", func() {
		defer commit()
		if _, err := w.clients[1].Get(w.Ctx(), unknown); !errors.Is(err, cache.ErrNotFound) {
			w.T.Errorf("with another family's table locked, %s gives %v", unknown, err)
		}
	}
}

// stagingCopy starts every service on a base backup, with the same Kafka, and reads and writes through it. Its
// rows have a version that is older than any, and its logins a value that no user has set.
func stagingCopy(w *world, rnd *rand.Rand) (string, func()) {
	start, kind := local.StartClone, "a base backup"
	promoted := rnd.IntN(2) == 0
	if promoted {
		start, kind = local.StartReplica, "a promoted replica"
	}
	server := testserver.Own(w.T, func() (*local.Server, error) { return start(w.Ctx(), w.postgres.Addr) })
	url := local.PostgresURL(server.Addr, string(w.Env.Name))
	conn, err := pgx.Connect(w.Ctx(), url)
	w.Check(err)
	if promoted {
		_, err = conn.Exec(w.Ctx(), "SELECT pg_promote()")
		w.Check(err)
	}
	_, err = conn.Exec(w.Ctx(), "UPDATE events SET version = -1")
	w.Check(errors.Join(err, conn.Close(w.Ctx())))

	staging := w.At(url)
	var programs []*testenv.Program
	for _, svc := range []process.Service{stack.Proxy, stack.Admin, stack.Worker, stack.Invalidator} {
		programs = append(programs, staging.Program(svc))
	}
	client := staging.Client()
	return kind, func() {
		values, err := client.GetMany(w.Ctx(), workload.Keys(items)...)
		w.Check(err)
		if version, err := workload.Item(0).Version(values[workload.Item(0).Key()]); err != nil || version != -1 {
			w.T.Errorf("%s has served production's version %d (%v)", kind, version, err)
		}
		proxy := w.connect(programs[0])
		if proxy.Set(w.Ctx(), "login:0:0", "staging", 0).Err() == nil {
			w.T.Errorf("%s has set a login", kind)
		}

		client.Close()
		for _, p := range programs {
			w.Check(p.Kill())
		}
		staging.DB.Close()
		staging.Control.Close()
		w.Check(server.Close())
	}
}

// awaitStandby has commits wait for the standby of some name, or for none if that is empty.
func (w *world) awaitStandby(name string) {
	w.Exec(fmt.Sprintf("ALTER SYSTEM SET synchronous_standby_names = '%s'", name))
	w.Exec("SELECT pg_reload_conf()")
}

// stallStandby leaves each commit streamed and not yet visible.
func stallStandby(w *world, _ *rand.Rand) (string, func()) {
	w.awaitStandby("stalled")
	return "", func() { w.awaitStandby("") }
}

// failOver crashes the primary, and puts its synchronous standby at its address.
func failOver(w *world, _ *rand.Rand) (string, func()) {
	standby := testserver.Own(w.T, func() (*local.Server, error) { return local.StartReplica(w.Ctx(), w.postgres.Addr) })
	w.awaitStandby("walreceiver")
	w.Await("the standby to be synchronous", func() bool {
		return w.Number(`SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync' AND state = 'streaming'`) == 1
	})
	w.Exec("SELECT pg_logical_emit_message(true, 'in step', '')")
	w.Check(w.postgres.Kill())

	return "", func() {
		conn, err := pgx.Connect(w.Ctx(), local.PostgresURL(standby.Addr, "postgres"))
		w.Check(err)
		_, err = conn.Exec(w.Ctx(), "SELECT pg_promote()")
		w.Check(errors.Join(err, conn.Close(w.Ctx()), standby.Stop()))

		data := func(s *local.Server) string { return filepath.Join(s.Runner.(*local.Process).Dir, "data") }
		w.Check(os.RemoveAll(data(w.postgres)))
		w.Check(os.Rename(data(standby), data(w.postgres)))
		w.Check(w.postgres.Start(w.Ctx()))
	}
}
