package shards

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
)

// primary asks all the Sentinels at once. Of the first majority to answer, or of all that do, the latest failover wins.
func (o Options) primary(ctx context.Context, a topology.Address) (string, error) {
	type answer struct {
		addr  string
		epoch int64
		err   error
	}
	ctx, cancel := context.WithTimeout(ctx, o.Timeout/2)
	defer cancel()
	o.Username, o.Password = "", o.SentinelPassword
	answers := make(chan answer, len(a.Hosts))
	for _, host := range a.Hosts {
		go func() {
			c := redis.NewSentinelClient(o.forServer(host, nil))
			defer func() { _ = c.Close() }()
			epoch := number(c.Master(ctx, a.Group).Val()["config-epoch"])
			switch addr, err := c.GetMasterAddrByName(ctx, a.Group).Result(); {
			case err == nil && len(addr) == 2:
				answers <- answer{net.JoinHostPort(addr[0], addr[1]), epoch, nil}
			case err == nil || errors.Is(err, redis.Nil):
				answers <- answer{err: fmt.Errorf("the Sentinel at %s knows no group %s", host, a.Group)}
			default: // not wrapped, as a refusal here is none of the shard's
				answers <- answer{err: fmt.Errorf("ask the Sentinel at %s, with STOKER_SENTINEL_PASSWORD if it has one: %s", host, err.Error())}
			}
		}()
	}
	var (
		best  answer
		heard int
	)
	for range a.Hosts {
		got := <-answers
		if best.addr == "" || got.epoch > best.epoch {
			best = got
		}
		if got.err == nil {
			if heard++; heard > len(a.Hosts)/2 {
				break
			}
		}
	}
	return best.addr, best.err
}
