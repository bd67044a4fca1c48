package shardconn

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/base/socket"
	"github.com/stokercache/stoker/internal/core/topology"
)

// lookupPatience bounds the look-up of a name under .localhost.
const lookupPatience = 200 * time.Millisecond

// Dial connects to a server, or to the primary of a Sentinel group.
func (o Options) Dial(ctx context.Context, network, addr string) (net.Conn, error) {
	if group := topology.ParseAddress(addr); group.Sentinel {
		primary, err := o.findPrimary(ctx, group)
		if err != nil {
			return nil, err
		}
		addr = primary
	}

	conn, err := dialHost(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	conn = socket.Wrap(conn)
	if o.TLS == nil {
		return conn, nil
	}
	return o.startTLS(ctx, conn, addr)
}

// startTLS closes conn if it fails.
func (o Options) startTLS(ctx context.Context, conn net.Conn, addr string) (net.Conn, error) {
	config := o.TLS.Clone()
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(addr)
	}
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("start TLS (see STOKER_REDIS_TLS and STOKER_REDIS_CA): %w", err)
	}
	return secure, nil
}

// dialHost takes a name under .localhost that does not resolve for loopback, as RFC
// 6761 allows. One address can then be a container's alias, and its published port outside.
func dialHost(ctx context.Context, network, addr string) (net.Conn, error) {
	host, port, _ := net.SplitHostPort(addr)
	if strings.HasSuffix(host, ".localhost") {
		lookup, cancel := context.WithTimeout(ctx, lookupPatience)
		defer cancel()
		addr = net.JoinHostPort("127.0.0.1", port)
		if found, err := net.DefaultResolver.LookupNetIP(lookup, "ip4", host+"."); err == nil {
			addr = net.JoinHostPort(found[0].Unmap().String(), port)
		}
	}
	return new(net.Dialer).DialContext(ctx, network, addr)
}
