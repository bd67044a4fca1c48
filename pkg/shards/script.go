package shards

import (
	"context"
	"embed"

	"github.com/redis/go-redis/v9"
)

//go:embed lua
var sources embed.FS

// Scripts that remove things must also run on a shard that is out of memory.
var (
	readScript  = script("read", "no-writes")
	leaseScript = script("lease", "")
	fillScript  = script("fill", "")
	clearScript = script("clear", "allow-oom")
	sweepScript = script("sweep", "allow-oom")
	markScript  = script("mark", "allow-oom")
	resetScript = script("reset", "allow-oom")
	openScript  = script("open", "allow-oom")
	putScript   = script("put", "")
	dueScript   = script("due", "")
	renewScript = script("renew", "")

	probeScript  = script("probe", "allow-oom")
	claimScript  = script("claim", "")
	exportScript = script("export", "allow-oom")
	importScript = script("import", "")
	voidScript   = script("void", "allow-oom")

	// A link sends these whole, since it needs them rarely.
	greetSource = source("greet", "allow-oom")
	sweepSource = source("sweep", "allow-oom")
)

func script(name, flags string) *redis.Script { return redis.NewScript(source(name, flags)) }

func source(name, flags string) string {
	text := "#!lua flags=" + flags + "\n-- stoker " + name + "\n"
	for _, file := range []string{"prelude", name} {
		part, err := sources.ReadFile("lua/" + file + ".lua")
		if err != nil {
			panic(err)
		}
		text += string(part)
	}
	return text
}

// run calls a script with what the prelude expects, then keys and args. It is
// never pipelined, since only a lone call reloads a script that Redis has lost.
func run(ctx context.Context, c *redis.Client, s *redis.Script, l *Layout, n Node, keys []string, args ...any) *redis.Cmd {
	return s.Run(ctx, c, append([]string{markerKey}, keys...), append([]any{l.Incarnation, n.ID, l.Epoch}, args...)...)
}
