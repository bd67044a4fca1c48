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
	stop           func()
	reads, refused atomic.Int64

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
	case 1, 2:
		err = c.Set(ctx, key, value, 0).Err()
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
	case !strings.Contains(err.Error(), "has not run"):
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
		p.mu.Lock()
		defer p.mu.Unlock()
		p.mishaps = append(p.mishaps, mishap{key: key, story: story, revived: got != "", written: l.written, confirmed: l.confirmed, seen: time.Now()})
	}
	l.value, l.confirmed = got, began
}
