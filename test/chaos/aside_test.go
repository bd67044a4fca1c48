package chaos

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	goredis "github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/dev/workload"
)

// aside is plain cache-aside, for writers that delete the key after each commit.
type aside struct {
	redis *goredis.Client
	db    *pgxpool.Pool
	keys  []string
}

func (a aside) Get(ctx context.Context, key string) ([]byte, error) {
	value, err := a.redis.Get(ctx, key).Bytes()
	if errors.Is(err, goredis.Nil) {
		value, err = workload.Item(slices.Index(a.keys, key)).Load(ctx, a.db)
		if err == nil {
			err = a.redis.Set(ctx, key, value, time.Hour).Err()
		}
	}
	return value, err
}

// Sync has nothing to wait for: a write counts as made only once its key has been deleted.
func (aside) Sync(context.Context) error { return nil }

func TestChaosCheckerCatchesPlainCacheAside(t *testing.T) {
	const items = 10
	d := testenv.New(t, testenv.Options{})
	d.Check(workload.Stock(d.Ctx(), d.DB, workload.IDs(items)))
	s := d.Shard("s0")
	l := newLink(t, s.ID, s.Addr)
	l.slow(20 * time.Millisecond)
	plain := aside{goredis.NewClient(&goredis.Options{Addr: l.Listen}), d.DB, workload.Keys(items)}
	defer func() { _ = plain.redis.Close() }()
	run := workload.Traffic{
		DB: d.DB, Clients: []workload.Cache{plain}, Items: items, Reads: 400, Writes: 100,
		AfterWrite: func(ctx context.Context, i workload.Item) {
			if err := s.Redis.Del(ctx, i.Key()).Err(); err != nil {
				t.Error(err)
			}
		},
	}.Start(t.Context())
	defer run.Stop()
	d.Await("a stale read", func() bool { return run.Counts().Stale > 0 })
	t.Log(run.Stop().Last)
}
