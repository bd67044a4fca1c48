package script

import (
	"embed"

	"github.com/redis/go-redis/v9"
)

//go:embed lua
var sources embed.FS

// Scripts that remove things must also run on a shard that is out of memory.
var (
	Read      = newScript("read", "no-writes")
	Glance    = newScript("glance", "no-writes")
	Lease     = newScript("lease", "")
	Fill      = newScript("fill", "")
	Put       = newScript("put", "")
	Due       = newScript("due", "")
	Renew     = newScript("renew", "")
	Clear     = newScript("clear", "allow-oom")
	Tell      = newScript("tell", "allow-oom")
	Remove    = newScript("remove", "allow-oom")
	Watermark = newScript("watermark", "allow-oom")

	Distrust = newScript("distrust", "allow-oom")
	Reset    = newScript("reset", "allow-oom")
	Forget   = newScript("forget", "allow-oom")
	Open     = newScript("open", "allow-oom")

	Greet  = newScript("greet", "allow-oom")
	Probe  = newScript("probe", "allow-oom")
	Permit = newScript("permit", "")
	Export = newScript("export", "allow-oom")
	Import = newScript("import", "")
	Void   = newScript("void", "allow-oom")
)

// Script is one step of the protocol, for a whole server, and for the marker or one key of a cluster.
type Script struct {
	Text                   string
	Whole, OnMarker, OnKey *redis.Script
}

func newScript(name, flags string) *Script {
	join := func(files ...string) string {
		text := "#!lua flags=" + flags + "\n-- stoker " + name + "\n"
		for _, file := range append(files, "states", name) {
			part, err := sources.ReadFile("lua/" + file + ".lua")
			if err != nil {
				panic(err)
			}
			text += string(part)
		}
		return text
	}
	text := join("prelude")
	return &Script{text, redis.NewScript(text), redis.NewScript(join("prelude", "cluster_marker")), redis.NewScript(join("cluster_key"))}
}
