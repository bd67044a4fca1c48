// Package reader reads through a client's memory (L1), Redis and Postgres. It is the one implementation
// behind pkg/cache and the proxy, and pkg/cache documents its calls.
//
// # The life of a read
//
// A caller first tries [Client.FromL1] (l1.go), and gives the keys that it did not find there to
// [Client.Read] (read.go). That finds each key's family and asks the key's shard (lookup.go). A key then
// goes one of three ways:
//
//   - A hit: the shard has the value, or knows that there is no such row. That is the answer.
//   - A miss: the shard has nothing. The key is loaded from Postgres under a lease, and stored (miss.go).
//   - Uncached: the shard fails, or may not be used. The key is read from Postgres, and stored nowhere (uncached.go).
//
// # How a miss works
//
// A slow reader could read a row, be overtaken by a write and its clear, and then store the old value for good.
// So a reader first puts a lease on the key: a small record in the value's place, with a token of its own.
// Whoever has the lease is the key's filler. The filler reads Postgres, and the shard stores the value only
// if the lease is still there. A clear removes the lease, and the old value is refused.
//
// The lease also makes one query serve everybody. A reader that finds another's lease waits for that filler.
// miss.go has these steps in order, and package cachepath/fill has the filler's read and store.
//
// # The other files
//
// client.go opens and closes a Client. sync.go has Sync and Invalidate. renew.go
// loads values again before they expire. count.go passes each read on to package cachepath/usage. Package
// cachepath/feed follows the shards in the background, and drops from cachepath/l1store what they clear.
package reader
