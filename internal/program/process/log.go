package process

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/base/env"
	"github.com/stokercache/stoker/internal/format/hint"
)

// newLog returns a logger to standard error, with the level and format that e asks for.
func newLog(e env.Env, program hint.Program) *slog.Logger {
	options := &slog.HandlerOptions{Level: e.LogLevel}
	if program == hint.Stoker {
		options.ReplaceAttr = rewordForStoker
	}
	if e.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

// rewordForStoker rewords a line's message and its errors. Any other attribute may be a user's data.
func rewordForStoker(_ []string, attr slog.Attr) slog.Attr {
	_, isError := attr.Value.Any().(error)
	if isError || attr.Key == slog.MessageKey {
		return slog.String(attr.Key, hint.Stoker.Reword(attr.Value.String()))
	}
	return attr
}

// RouteRedisLog sends go-redis's own lines, which repeat errors that are logged anyway, to the debug level.
// That logger is global, so a program may set it and a library may not.
func RouteRedisLog(log *slog.Logger) { redis.SetLogger(redisLog{log: log}) }

type redisLog struct{ log *slog.Logger }

func (l redisLog) Printf(ctx context.Context, format string, args ...any) {
	l.log.DebugContext(ctx, fmt.Sprintf(format, args...))
}
