package replication

import (
	"context"
	"slices"
	"strings"
	"unicode"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// oldestVersion is the first release of Postgres whose pgoutput streams logical messages.
const oldestVersion = 140000

// server is the settings that capture depends on.
type server struct {
	version      int
	walLevel     string
	standbyNames string // synchronous_standby_names
	role         string // quoted where it must be
	mayReplicate bool
	slotOwner    string // who else has a slot of the deployment's name, or ""
}

// CheckServer returns the reasons why capture cannot, or must not, read this server:
// by a slot of its own, or else through Debezium.
func CheckServer(ctx context.Context, conn control.Conn, ownSlot bool) (config.Problems, error) {
	found, err := readServer(ctx, conn)
	if err != nil {
		return nil, err
	}

	var problems config.Problems
	if found.version < oldestVersion {
		problems.Add(0, "Postgres %d cannot stream the messages that Sync needs: upgrade to 14 or later", found.version/10000)
	}
	if found.walLevel != "logical" {
		problems.Add(0, "wal_level is %s, so Postgres does not report changed rows. "+
			"Run: ALTER SYSTEM SET wal_level = logical; and restart Postgres", found.walLevel)
	}
	if !ownSlot {
		return problems, nil
	}

	if !found.mayReplicate {
		problems.Add(0, "role %s may not read the WAL. Run: ALTER ROLE %[1]s REPLICATION;", found.role)
	}
	if found.slotOwner != "" {
		problems.Add(0, "the replication slot %s belongs to %s: set STOKER_NAME to keep this deployment apart",
			conn.Name.Postgres(), found.slotOwner)
	}
	if couldBeStandby(found.standbyNames, applicationName(conn)) {
		problems.Add(0, "synchronous_standby_names is '%s', which could make Stoker the synchronous standby and block every commit. "+
			"Run: ALTER SYSTEM SET synchronous_standby_names = '<your standbys, by name>'; SELECT pg_reload_conf();", found.standbyNames)
	}
	return problems, nil
}

func readServer(ctx context.Context, conn control.Conn) (server, error) {
	var found server
	err := conn.App().QueryRow(ctx, `
		SELECT current_setting('server_version_num')::int, current_setting('wal_level'), current_setting('synchronous_standby_names'),
			quote_ident(rolname),
			rolsuper OR rolreplication
				OR EXISTS (SELECT FROM pg_roles g WHERE g.rolname = 'rds_replication' AND pg_has_role(g.oid, 'member')),
			coalesce((SELECT coalesce(database::text, 'a physical standby') FROM pg_replication_slots
				WHERE slot_name = $1::text AND database IS DISTINCT FROM current_database()), '')
		FROM pg_roles WHERE rolname = current_user`, conn.Name.Postgres()).
		Scan(&found.version, &found.walLevel, &found.standbyNames, &found.role, &found.mayReplicate, &found.slotOwner)
	return found, err
}

// applicationName is the application_name of capture's connection.
func applicationName(conn control.Conn) string { return conn.Name.Postgres() + "_capture" }

// couldBeStandby reports whether a value of synchronous_standby_names matches a connection's name. Capture
// acknowledges a commit only once it is visible, so as the standby it would wait for itself.
func couldBeStandby(setting, name string) bool {
	isSeparator := func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,()"`, r) }
	listed := strings.FieldsFunc(setting, isSeparator)
	return slices.ContainsFunc(listed, func(entry string) bool { return entry == "*" || strings.EqualFold(entry, name) })
}
