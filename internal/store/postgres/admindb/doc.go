// Package admindb has the statements that only the admin service runs, and that belong to no table of its own.
//
// history.go asks about past epochs, schema.go prunes and drops the schema, hotkeys.go counts and forgets hot keys,
// sightings.go keeps what the leader has seen of the shards, and dump.go finds backups that the schema would break.
package admindb
