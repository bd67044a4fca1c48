package trust

import "github.com/stokercache/stoker/internal/core/watermark"

// Report is what a server says of itself. For a cluster it sums up the masters.
type Report struct {
	Version string
	RunID   string // differs between any two running servers
	Replica bool
	Cluster bool
	Keys    int64 // without Stoker's marker

	UsedMemory, MaxMemory int64 // bytes; a MaxMemory of 0 is no limit
	EvictionPolicy        string
	Evicted               int64

	// Trusted is whether the server is the node asked for, unchanged since it was emptied or caught up.
	Trusted bool
	// The rest is from the server's marker, and zero if it has none.
	Incarnation, ID string
	Repairing       bool // a repair has begun, and not ended
	Epoch           int64
	Watermark       watermark.Watermark
	// Barriers has the last Mark of each partition, from the first on.
	Barriers []watermark.Barrier

	Server, MarkedServer string // who it is, and who the marker says that it is
	Identity             string
	// Either of these says that it may have keys from the past.
	WasReplica, LoadedFromDisk bool
	Unleased                   bool
}
