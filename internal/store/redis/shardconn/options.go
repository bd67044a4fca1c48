// Package shardconn opens connections to Redis servers, and names what can go wrong on them.
//
// Read server.go first: a Backend is what the other packages call, and a Server is the Backend of a lone
// server. dial.go reaches a server, through Sentinel and TLS if need be. errors.go has the errors
// that tell a caller whether its call was refused, was never sent, or may have run.
// quiet.go keeps go-redis from writing to the application's stderr.
package shardconn

import (
	"crypto/tls"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// ConnLifetime bounds how long a connection goes unchecked, while its server or its address changes hands.
const ConnLifetime = 10 * time.Second

// Options applies to every connection.
type Options struct {
	Username, Password string
	// SentinelPassword is for the Sentinels, if they ask for one.
	SentinelPassword string
	// TLS, if not nil, is for every server and Sentinel. With no ServerName, each is checked against the host of its address.
	TLS *tls.Config
	// Timeout bounds each call, with its wait for a connection. A merged read may wait as long again to be sent.
	Timeout time.Duration
}

// NewClient returns a client that connects to addr on first use, and checks nothing of the server.
func (o Options) NewClient(addr string) *redis.Client { return redis.NewClient(o.ForServer(addr)) }

// ForServer returns go-redis's options for a lone server, or for the primary of a Sentinel group.
func (o Options) ForServer(addr string) *redis.Options {
	return &redis.Options{
		Addr:     addr,
		Username: o.Username,
		Password: o.Password,
		Dialer:   o.dialQuietly,

		Protocol:                 2,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		DisableIdentity:          true,

		// A command whose reply was lost may have run, so callers decide on repeats.
		MaxRetries:         -1,
		DialerRetries:      1,
		DialerRetryTimeout: time.Millisecond,

		PipelinePoolSize: -1, // or each shard would cost a further connection, with 256 KiB of buffers

		ContextTimeoutEnabled: true,
		DialTimeout:           o.Timeout,
		PoolTimeout:           o.Timeout,
		ReadTimeout:           o.Timeout,
		WriteTimeout:          o.Timeout,
	}
}

// ForCluster is ForServer for a Redis Cluster. The caller says how its nodes are found.
func (o Options) ForCluster() *redis.ClusterOptions {
	return &redis.ClusterOptions{
		Username: o.Username,
		Password: o.Password,
		Dialer:   o.dialQuietly,

		Protocol:                 2,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		DisableIdentity:          true,
		DisableRoutingPolicies:   true,

		MaxRedirects:               5,
		MinRetryBackoff:            time.Millisecond,
		MaxRetryBackoff:            10 * time.Millisecond,
		ClusterStateReloadInterval: 2 * time.Second,
		DialerRetries:              1,
		DialerRetryTimeout:         time.Millisecond,

		ContextTimeoutEnabled: true,
		DialTimeout:           o.Timeout,
		PoolTimeout:           o.Timeout,
		ReadTimeout:           o.Timeout,
		WriteTimeout:          o.Timeout,

		NewClient: func(node *redis.Options) *redis.Client {
			node.Limiter = new(nodeBreaker)
			return redis.NewClient(node)
		},
	}
}
