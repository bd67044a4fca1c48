package starter

import "github.com/stokercache/stoker/internal/core/config"

// Server is what a new deployment needs of Postgres, beyond the settings that capture checks for itself.
// Its names are quoted where they must be.
type Server struct {
	Role                   string
	Replica                bool
	FreeSlots, FreeSenders int
	// App has the tables and will have the publication. Schema will have Stoker's schema, and is usually the same.
	App, Schema Database
}

// Database is one database of a Server.
type Database struct {
	Name      string
	MayCreate bool // this role may create schemas and publications in it
	// PublishedWhole names a publication FOR ALL TABLES, or is "".
	PublishedWhole string
}

// Lacks returns what keeps a new deployment from caching the tables, each with its fix.
func (s Server) Lacks(tables []Table) (lacks config.Problems) {
	if s.Replica {
		lacks.Add(0, "this database is a replica: use the URL of the primary")
	}
	if s.FreeSlots < 1 {
		lacks.Add(0, "all replication slots are in use: drop one, or raise max_replication_slots and restart Postgres")
	}
	if s.FreeSenders < 1 {
		lacks.Add(0, "no WAL sender is free: raise max_wal_senders and restart Postgres")
	}

	const mayNotCreate = "role %s may not create Stoker's %s. Run: GRANT CREATE ON DATABASE %s TO %[1]s;"
	switch {
	case !s.App.MayCreate && s.App.Name == s.Schema.Name:
		lacks.Add(0, mayNotCreate, s.Role, "schema and publication", s.App.Name)
	case !s.App.MayCreate:
		lacks.Add(0, mayNotCreate, s.Role, "publication", s.App.Name)
	}
	if !s.Schema.MayCreate && s.App.Name != s.Schema.Name {
		lacks.Add(0, mayNotCreate, s.Role, "schema", s.Schema.Name)
	}
	if s.Schema.PublishedWhole != "" {
		lacks.Add(0, "the publication %s is FOR ALL TABLES, so its subscribers would be sent Stoker's own tables, and could stop: "+
			"create another database on this server, and name it in STOKER_SCHEMA_DATABASE", s.Schema.PublishedWhole)
	}

	owners := map[string]bool{}
	for _, table := range tables {
		if table.Owned || owners[table.Owner] {
			continue
		}
		owners[table.Owner] = true
		fix := "GRANT " + table.Owner + " TO " + s.Role + ";"
		if table.OwnerIsSuperuser { // whose members could become it
			fix = "ALTER TABLE " + table.SQLName + " OWNER TO " + s.Role + "; and the same for the others"
		}
		lacks.Add(0, "only role %s may publish %s and its other tables. Connect as that role, or run: %s", table.Owner, table.SQLName, fix)
	}
	return lacks
}
