package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/dev/testenv"
)

const logins = 200

func (w *world) connect(p *testenv.Program) *goredis.Client {
	c := goredis.NewClient(&goredis.Options{Addr: p.Addr, MaxRetries: -1, DialerRetries: 1, ReadTimeout: testenv.Patience})
	w.T.Cleanup(func() { _ = c.Close() })
	return c
}

// throughProxy holds a proxy to the library's promise.
type throughProxy struct{ *goredis.Client }

func (p throughProxy) Get(ctx context.Context, key string) ([]byte, error) {
	return p.Client.Get(ctx, key).Bytes()
}

func (p throughProxy) Sync(ctx context.Context) error { return p.Do(ctx, "STOKER.SYNC").Err() }

// plainTraffic sets, deletes and reads logins through both proxies, and notes each read that goes amiss.
type plainTraffic struct {
	stop                  func()
	reads, refused, scans atomic.Int64

	mu      sync.Mutex
	mishaps []mishap
}

func (p *plainTraffic) takeMishaps() []mishap {
	p.mu.Lock()
	defer p.mu.Unlock()
	taken := p.mishaps
	p.mishaps = nil
	return taken
}

// login has the values that a key may hold: the last that was acknowledged, and those whose fate is unknown. "" is none.
type login struct {
	value                       string
	inDoubt                     []string
	written, confirmed, doubted time.Time
}

func (w *world) startPlainTraffic(seed uint64) *plainTraffic {
	ctx, cancel := context.WithCancel(w.T.Context())
	var users sync.WaitGroup
	p := &plainTraffic{stop: func() {
		cancel()
		users.Wait()
	}}
	proxies := []*goredis.Client{w.connect(w.elders[3]), w.connect(w.others[3])}
	for user := range 4 {
		users.Go(func() {
			rnd, own := rand.New(rand.NewPCG(seed, uint64(user))), make([]login, logins/4)
			for n := 0; loop.Sleep(ctx, 20*time.Millisecond); n++ {
				if n%200 == 50*user {
					p.scan(ctx, proxies, fmt.Sprint("login:", user, ":"), own)
				}
				i := rnd.IntN(len(own))
				p.use(ctx, proxies[rnd.IntN(2)], fmt.Sprint("login:", user, ":", i), &own[i], rnd.IntN(8), fmt.Sprint(n))
			}
		})
	}
	w.T.Cleanup(p.stop)
	return p
}

func (p *plainTraffic) use(ctx context.Context, c *goredis.Client, key string, l *login, choice int, value string) {
	began := time.Now()
	var err error
	switch choice {
	case 0:
		value, err = "", c.Del(ctx, key).Err()
	case 1:
		err = c.Set(ctx, key, value, 0).Err()
	case 2:
		err = setInTransaction(ctx, c, key, value)
	default:
		p.read(ctx, c, key, l)
		return
	}

	switch {
	case err == nil:
		// A write in doubt may still be on its way for a time, as to a server that is frozen.
		if began.Sub(l.doubted) > 15*time.Second {
			l.inDoubt = nil
		}
		l.value, l.written, l.confirmed = value, began, began
	case !strings.Contains(err.Error(), "has not run") && !errors.Is(err, goredis.TxFailedErr):
		l.inDoubt, l.written, l.doubted = append(l.inDoubt, value), began, began
	}
}

func (p *plainTraffic) read(ctx context.Context, c *goredis.Client, key string, l *login) {
	began := time.Now()
	got, err := c.Get(ctx, key).Result()
	p.reads.Add(1)
	if err != nil && !errors.Is(err, goredis.Nil) {
		p.refused.Add(1)
		return
	}
	if got != l.value && !slices.Contains(l.inDoubt, got) {
		story := fmt.Sprintf("%s is %q, and %q was written at %s", key, got, l.value, l.written.Format("15:04:05.000"))
		p.note(mishap{key: key, story: story, revived: got != "", written: l.written, confirmed: l.confirmed, seen: time.Now()})
	}
	l.value, l.confirmed = got, began
}

// setInTransaction sets a login under WATCH, or else beside a key of another shard.
func setInTransaction(ctx context.Context, c *goredis.Client, key, value string) error {
	if strings.HasSuffix(key, "0") {
		return c.Watch(ctx, func(tx *goredis.Tx) error {
			_, err := tx.TxPipelined(ctx, func(pipe goredis.Pipeliner) error { return pipe.Set(ctx, key, value, 0).Err() })
			return err
		}, key)
	}
	pipe := c.TxPipeline()
	set := pipe.Set(ctx, key, value, 0)
	pipe.Exists(ctx, "beside:"+key)
	_, _ = pipe.Exec(ctx) // each command holds its own error
	return set.Err()
}

// scan goes through one user's logins by both proxies in turn, and notes each that it has missed although it is there.
func (p *plainTraffic) scan(ctx context.Context, proxies []*goredis.Client, prefix string, own []login) {
	var (
		seen   []string
		cursor uint64
	)
	for step := 0; step == 0 || cursor != 0; step++ {
		keys, next, err := proxies[step%2].Scan(ctx, cursor, prefix+"*", 1000).Result()
		if err != nil {
			return
		}
		seen = append(seen, keys...)
		cursor = next
	}
	p.scans.Add(1)

	for i, l := range own {
		key := fmt.Sprint(prefix, i)
		if l.value != "" && len(l.inDoubt) == 0 && !slices.Contains(seen, key) && proxies[0].Get(ctx, key).Val() == l.value {
			p.note(mishap{key: key, story: "a SCAN has missed " + key, written: l.written, confirmed: l.confirmed, seen: time.Now()})
		}
	}
}

func (p *plainTraffic) note(m mishap) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.mishaps = append(p.mishaps, m)
}
