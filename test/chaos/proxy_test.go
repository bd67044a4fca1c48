package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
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

// plainTraffic sets, deletes and reads logins through both proxies. A read may find nothing, as
// a shard may have died, but never a value that an acknowledged write has replaced.
type plainTraffic struct {
	stop                          func()
	reads, revived, lost, refused atomic.Int64
}

// login has the values that a key may hold: the last that was acknowledged, and those whose fate is unknown.
type login struct {
	value   string
	inDoubt map[string]bool
	unsure  bool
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
				if problem := p.use(ctx, proxies[rnd.IntN(2)], fmt.Sprint("login:", user, ":", i), &own[i], rnd.IntN(8), fmt.Sprint(n)); problem != "" {
					w.T.Error(time.Now().Format(time.TimeOnly), problem)
				}
			}
		})
	}
	w.T.Cleanup(p.stop)
	return p
}

func (p *plainTraffic) use(ctx context.Context, c *goredis.Client, key string, l *login, choice int, value string) (problem string) {
	var err error
	switch choice {
	case 0:
		value, err = "", c.Del(ctx, key).Err()
	case 1, 2:
		err = c.Set(ctx, key, value, 0).Err()
	default:
		got, err := c.Get(ctx, key).Result()
		p.reads.Add(1)
		switch {
		case err != nil && !errors.Is(err, goredis.Nil):
			p.refused.Add(1)
		case got == "" && l.value != "" && !l.unsure:
			p.lost.Add(1)
			l.unsure = true
		case got != "" && got != l.value && !l.inDoubt[got]:
			p.revived.Add(1)
			return fmt.Sprintf("%s is %q, which %q had replaced", key, got, l.value)
		}
		return ""
	}
	l.unsure = err != nil
	switch {
	case err == nil:
		l.value = value
	case l.inDoubt == nil:
		l.inDoubt = map[string]bool{value: true}
	default:
		l.inDoubt[value] = true
	}
	return ""
}
