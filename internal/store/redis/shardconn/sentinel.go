package shardconn

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/topology"
)

// sentinelAnswer is where one Sentinel has a group's primary, or why it could not say.
type sentinelAnswer struct {
	addr        string
	configEpoch int64 // rises with each failover
	err         error
}

// findPrimary asks all the Sentinels at once. Of the first majority to answer, or of all that do, the latest failover wins.
func (o Options) findPrimary(ctx context.Context, group topology.Address) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, o.Timeout/2) // the rest is for the primary
	defer cancel()
	answers := make(chan sentinelAnswer, len(group.Hosts))
	for _, host := range group.Hosts {
		go func() { answers <- o.askSentinel(ctx, host, group.Group) }()
	}

	var best sentinelAnswer
	heard := 0
	for range group.Hosts {
		answer := <-answers
		if best.addr == "" || answer.configEpoch > best.configEpoch {
			best = answer
		}
		if answer.err == nil {
			heard++
		}
		if heard > len(group.Hosts)/2 {
			break
		}
	}
	return best.addr, best.err
}

func (o Options) askSentinel(ctx context.Context, host, group string) sentinelAnswer {
	options := o.ForServer(host)
	options.Username = ""
	options.Password = o.SentinelPassword
	sentinel := redis.NewSentinelClient(options)
	defer func() { _ = sentinel.Close() }()

	configEpoch, _ := strconv.ParseInt(sentinel.Master(ctx, group).Val()["config-epoch"], 10, 64)
	addr, err := sentinel.GetMasterAddrByName(ctx, group).Result()
	switch {
	case err == nil && len(addr) == 2:
		return sentinelAnswer{addr: net.JoinHostPort(addr[0], addr[1]), configEpoch: configEpoch}
	case err == nil || errors.Is(err, redis.Nil):
		return sentinelAnswer{err: fmt.Errorf("the Sentinel at %s knows no group %s", host, group)}
	}
	// The cause is not wrapped, or a Sentinel's refusal would count as an answer from the shard.
	err = fmt.Errorf("ask the Sentinel at %s, with STOKER_SENTINEL_PASSWORD if it has one: %s", host, err.Error())
	return sentinelAnswer{err: err}
}
