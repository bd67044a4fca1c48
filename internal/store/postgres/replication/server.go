package replication

import (
	"context"
	"slices"
	"strings"
	"unicode"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// CheckServer returns the reasons why capture cannot, or must not, read this server: by a slot of its own, or else through Debezium.
func CheckServer(ctx context.Context, c control.Conn, ownSlot bool) (problems config.Problems, err error) {
	var (
		version                      int
		level, standbys, role, other string
		replicates                   bool
	)
	err = c.App().QueryRow(ctx, `
		SELECT current_setting('server_version_num')::int, current_setting('wal_level'), current_setting('synchronous_standby_names'),
			quote_ident(rolname),
			rolsuper OR rolreplication OR EXISTS (SELECT FROM pg_roles g WHERE g.rolname = 'rds_replication' AND pg_has_role(g.oid, 'member')),
			coalesce((SELECT coalesce(database::text, 'a physical standby') FROM pg_replication_slots
				WHERE slot_name = $1::text AND database IS DISTINCT FROM current_database()), '')
		FROM pg_roles WHERE rolname = current_user`, c.Name.Postgres()).Scan(&version, &level, &standbys, &role, &replicates, &other)
	if err != nil {
		return nil, err
	}
	if version < 140000 {
		problems.Add(0, "Postgres %d cannot stream the messages that Sync needs: upgrade to 14 or later", version/10000)
	}
	if level != "logical" {
		problems.Add(0, "wal_level is %s, so Postgres does not report changed rows. Run: ALTER SYSTEM SET wal_level = logical; and restart Postgres", level)
	}
	if !ownSlot {
		return problems, nil
	}
	if !replicates {
		problems.Add(0, "role %s may not read the WAL. Run: ALTER ROLE %[1]s REPLICATION;", role)
	}
	if other != "" {
		problems.Add(0, "the replication slot %s belongs to %s: set STOKER_NAME to keep this deployment apart", c.Name.Postgres(), other)
	}
	if couldBeStandby(standbys, ReplicationName(c)) {
		problems.Add(0, "synchronous_standby_names is '%s', which could make Stoker the synchronous standby and block every commit. "+
			"Run: ALTER SYSTEM SET synchronous_standby_names = '<your standbys, by name>'; SELECT pg_reload_conf();", standbys)
	}
	return problems, nil
}

// ReplicationName is the application_name of capture's connection.
func ReplicationName(c control.Conn) string { return c.Name.Postgres() + "_capture" }

func couldBeStandby(setting, name string) bool {
	listed := strings.FieldsFunc(setting, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,()"`, r) })
	return slices.ContainsFunc(listed, func(s string) bool { return s == "*" || strings.EqualFold(s, name) })
}
