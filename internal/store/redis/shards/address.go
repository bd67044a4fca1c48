package shards

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Address is the Addr of a Node: HOST:PORT, sentinel://HOST:PORT,…/GROUP or cluster://HOST:PORT,….
type Address struct {
	Sentinel, Cluster bool
	Hosts             []string
	Group             string
}

// ParseAddress takes addr apart, and does not check the parts.
func ParseAddress(addr string) (a Address) {
	if addr, a.Sentinel = strings.CutPrefix(addr, "sentinel://"); a.Sentinel {
		addr, a.Group, _ = strings.Cut(addr, "/")
	} else if addr, a.Cluster = strings.CutPrefix(addr, "cluster://"); !a.Cluster {
		return Address{Hosts: []string{addr}}
	}
	a.Hosts = strings.Split(addr, ",")
	return a
}

// primary asks all the Sentinels at once. Of the first majority to answer, or of all that do, the latest failover wins.
func (o Options) primary(ctx context.Context, a Address) (string, error) {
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
