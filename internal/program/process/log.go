package process

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/base/env"
)

// newLog returns a logger to standard error, with the level and format that e asks for.
func newLog(e env.Env) *slog.Logger {
	options := &slog.HandlerOptions{Level: e.LogLevel}
	if e.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

// RouteRedisLog sends go-redis's own lines, which repeat errors that are logged anyway, to the debug level.
// That logger is global, so a program may set it and a library may not.
func RouteRedisLog(log *slog.Logger) { redis.SetLogger(redisLog{log: log}) }

type redisLog struct{ log *slog.Logger }

func (l redisLog) Printf(ctx context.Context, format string, args ...any) {
	l.log.DebugContext(ctx, fmt.Sprintf(format, args...))
}
