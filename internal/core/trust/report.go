package trust

import "github.com/stokercache/stoker/internal/core/watermark"

// Report is what a server says of itself, and what its marker says. For a cluster it sums up the masters.
type Report struct {
	Version string
	RunID   string // differs between any two running servers
	// Server changes when the process restarts, or its data starts another history.
	Server   string
	Replica  bool
	Cluster  bool
	Keys     int64 // without Stoker's marker
	Expiring int64 // those that have a time to live

	UsedMemory, MaxMemory int64 // bytes; a MaxMemory of 0 is no limit
	EvictionPolicy        string
	Evicted               int64

	// Either of these says that it may have keys from the past.
	WasReplica, LoadedFromDisk bool

	// Trusted is whether the server is the node asked for, unchanged since it was emptied or caught up.
	Trusted bool

	// The rest is from the server's marker, and zero if it has none.

	Incarnation, ID string
	Identity        string // the id with its term, as Identity.Name gives it
	// MarkedServer is the Server that was trusted. For a cluster it lists each master's, with spaces between.
	MarkedServer string
	Repairing    bool  // a repair has begun, and not ended
	Sealed       bool  // its id has the Seal
	Unleased     bool  // it has keys that were stored with no lease, such as plain keys
	Epoch        int64 // the fence
	Watermark    watermark.Watermark
	// Visit is the leader's last. See health.Sightings.
	Visit int64
	// Flushing names the families that have not been scrubbed since their last flush.
	Flushing []string
	// Barriers has the last barrier of each partition, from the first on.
	Barriers []watermark.Barrier
}
