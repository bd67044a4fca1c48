// Package cache reads through Stoker: from memory, then Redis, then Postgres.
//
// An application needs only the URL of its database, where `admin apply` has
// stored the families and `admin shard add` the ring:
//
//	c, err := cache.Open(ctx, os.Getenv("STOKER_DATABASE_URL"))
//	…
//	defer c.Close()
//	value, err := c.Get(ctx, "event:42")
//
// # Writing
//
// Write to Postgres as usual. Each commit clears the keys of its rows, in Redis
// and in every client's memory, within milliseconds. To read your own write, call
// [Client.Sync] after the commit: no read that begins after it has returned gives
// an older value.
//
// # Loading values yourself
//
// A family with only invalidated_by has no query. Read it with [Client.Fetch],
// which calls your [Loader] on a miss.
//
// # When things fail
//
// A shard that does not answer fails no read: its keys come from Postgres, with
// at most [WithMaxQueries] queries at a time. If a shard's heartbeat is older than
// max_staleness, its keys are not served from memory, and families with
// "on_lag: bypass" are read from Postgres. Ring changes need no restart.
//
// # Values are shared
//
// The bytes that a read returns may be in other callers' hands too. Do not change them.
package cache
