// Package script has the Lua scripts that are the steps of the protocol on a shard. Redis runs a script
// with nothing in between, so a script can check the marker and change keys in one step.
//
// Read lua/prelude.lua first, which begins every script, and then lease.lua, fill.lua and clear.lua.
// Processes of earlier releases run their own scripts on the same server, so whatever
// a script stores or publishes must keep its form.
package script

import (
	"embed"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
)

// The names that the scripts and their callers agree on.
const (
	// MarkerKey is the shard's marker, and the first key of every script.
	MarkerKey = topology.OwnPrefix + "shard"
	// FenceKey never has a value. It is touched to abort the transactions of the connections that watch it.
	FenceKey = topology.OwnPrefix + "fence"
	// Feed is the channel on which a shard tells its clients of its clears, its fence and its watermark.
	Feed = topology.OwnPrefix + "feed"
	// ClusterFeed is the feed of a Redis Cluster. It lies in the marker's hash slot, since
	// messages that pass between nodes could be lost or overtake each other.
	ClusterFeed = Feed + "{" + MarkerKey + "}"
)

// What a script declares to Redis.
const (
	readsOnly   = "no-writes"
	needsMemory = ""          // a shard that is out of memory refuses it
	runsIfFull  = "allow-oom" // whatever removes things must also run on such a shard
)

// Pair is one step in two scripts: for ordinary keys, and for the members of groups.
type Pair struct{ Keys, Members *Script }

// The scripts that read and store the values of families.
var (
	Read    = loadPair("read", "read_members", readsOnly)
	Lease   = loadPair("lease", "lease_members", needsMemory)
	Fill    = loadPair("fill", "fill_members", needsMemory)
	Put     = loadPair("put", "put_member", needsMemory)
	Amend   = loadPair("amend", "amend_member", runsIfFull)
	Present = loadPair("present", "present_members", readsOnly)
	Due     = loadPair("due", "due_members", needsMemory)
	Renew   = loadPair("renew", "renew_members", needsMemory)

	Glance  = load("glance", readsOnly, "flushed")
	Members = load("members", readsOnly)
)

// The scripts that remove keys, and tell the feed.
var (
	Clear     = load("clear", runsIfFull)
	Tell      = load("tell", runsIfFull)
	Remove    = load("remove", runsIfFull)
	Watermark = load("watermark", runsIfFull)
)

// The scripts that flush a family, and that remove what is left of one.
var (
	Flush    = load("flush", runsIfFull, "flushed")
	Flushes  = load("flushes", readsOnly)
	Scrub    = load("scrub", runsIfFull, "flushed")
	Scrubbed = load("scrubbed", runsIfFull, "flushed")
	Retire   = load("retire", runsIfFull)
)

// The scripts by which the leader looks at a server.
var (
	Visit = load("visit", runsIfFull)
	Touch = load("touch", runsIfFull)
	Weigh = load("weigh", readsOnly)
)

// The scripts that fetch the plain keys of a shard that has been forced out.
var (
	Shut    = load("shut", runsIfFull)
	Salvage = load("salvage", readsOnly)
	Restore = load("restore", needsMemory)
)

// Rehome is the script that takes in the keys which a takeover carries.
var Rehome = load("rehome", needsMemory)

// The scripts that end the trust in a server, and restore it.
var (
	Distrust = load("distrust", runsIfFull)
	Reset    = load("reset", runsIfFull)
	Forget   = load("forget", runsIfFull)
	Seal     = load("seal", runsIfFull)
	Open     = load("open", runsIfFull)
)

// The scripts that forward and move plain keys.
var (
	Greet  = load("greet", runsIfFull)
	Probe  = load("probe", runsIfFull)
	Permit = load("permit", needsMemory)
	Export = load("export", runsIfFull)
	Import = load("import", needsMemory)
	Void   = load("void", runsIfFull)
)

// The scripts that keep the scripts of the proxy's clients.
var (
	Shelve   = load("shelve", needsMemory, "shelf")
	Shelved  = load("shelved", readsOnly, "shelf")
	Unshelve = load("unshelve", runsIfFull, "shelf")
)

//go:embed lua
var sources embed.FS

// Script is one step of the protocol, in a form for each place where it may run.
type Script struct {
	// Whole runs on a lone server, which has both the marker and the keys. Text is its source.
	Whole *redis.Script
	Text  string
	// In a Redis Cluster the marker and the keys lie in different hash slots, so a script has only one of them.
	OnMarker, OnKey *redis.Script
}

// Args returns the three arguments that the prelude expects, followed by the script's own.
func Args(who trust.Identity, epoch int64, own ...any) []any {
	return append([]any{who.Incarnation, who.Name(), epoch}, own...)
}

// WithFamilies appends the family of each key, as the scripts that build on flushed.lua want it.
func WithFamilies(args []any, layout *topology.Layout, keys []string) []any {
	for _, key := range keys {
		args = append(args, layout.FamilyOf(key))
	}
	return args
}

func loadPair(forKeys, forMembers, flags string) Pair {
	return Pair{Keys: load(forKeys, flags, "flushed"), Members: load(forMembers, flags, "flushed", "group")}
}

// load reads a script. shared names the files that it needs besides its prelude and states.lua.
func load(name, flags string, shared ...string) *Script {
	shared = append([]string{"states"}, shared...)
	whole := assemble(name, flags, append([]string{"prelude"}, shared...))
	loaded := &Script{
		Whole:    redis.NewScript(whole),
		Text:     whole,
		OnMarker: redis.NewScript(assemble(name, flags, append([]string{"prelude", "cluster_marker"}, shared...))),
		OnKey:    redis.NewScript(assemble(name, flags, append([]string{"cluster_key"}, shared...))),
	}
	ownSHAs[loaded.Whole.Hash()] = true
	return loaded
}

var ownSHAs = map[string]bool{}

// IsOwn reports whether a SHA-1, in lower case, is that of one of these scripts on a lone server.
func IsOwn(sha string) bool { return ownSHAs[sha] }

// assemble puts a script behind the files that it builds on. Its second line names it, for MONITOR and for the tests' gate.
func assemble(name, flags string, preludes []string) string {
	var text strings.Builder
	text.WriteString("#!lua flags=" + flags + "\n-- stoker " + name + "\n")
	for _, file := range append(preludes, name) {
		part, err := sources.ReadFile("lua/" + file + ".lua")
		if err != nil {
			panic(err) // the files are part of the program
		}
		text.Write(part)
	}
	return text.String()
}
