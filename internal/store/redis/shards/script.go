package shards

import (
	"embed"

	"github.com/redis/go-redis/v9"
)

//go:embed lua
var sources embed.FS

// Scripts that remove things must also run on a shard that is out of memory.
var (
	readScript      = newScript("read", "no-writes")
	glanceScript    = newScript("glance", "no-writes")
	leaseScript     = newScript("lease", "")
	fillScript      = newScript("fill", "")
	putScript       = newScript("put", "")
	dueScript       = newScript("due", "")
	renewScript     = newScript("renew", "")
	clearScript     = newScript("clear", "allow-oom")
	tellScript      = newScript("tell", "allow-oom")
	removeScript    = newScript("remove", "allow-oom")
	watermarkScript = newScript("watermark", "allow-oom")

	distrustScript = newScript("distrust", "allow-oom")
	resetScript    = newScript("reset", "allow-oom")
	forgetScript   = newScript("forget", "allow-oom")
	openScript     = newScript("open", "allow-oom")

	greetScript  = newScript("greet", "allow-oom")
	probeScript  = newScript("probe", "allow-oom")
	claimScript  = newScript("claim", "")
	exportScript = newScript("export", "allow-oom")
	importScript = newScript("import", "")
	voidScript   = newScript("void", "allow-oom")
)

// script is one step of the protocol, for a whole server, and for the marker or one key of a cluster.
type script struct {
	text                   string
	whole, onMarker, onKey *redis.Script
}

func newScript(name, flags string) *script {
	join := func(files ...string) string {
		text := "#!lua flags=" + flags + "\n-- stoker " + name + "\n"
		for _, file := range append(files, "common", name) {
			part, err := sources.ReadFile("lua/" + file + ".lua")
			if err != nil {
				panic(err)
			}
			text += string(part)
		}
		return text
	}
	text := join("prelude")
	return &script{text, redis.NewScript(text), redis.NewScript(join("prelude", "cluster_marker")), redis.NewScript(join("cluster_key"))}
}
