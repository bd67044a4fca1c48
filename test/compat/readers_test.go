package compat

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/pkg/cache"
)

// reader is a way to read families' keys.
type reader interface {
	fmt.Stringer
	sync()
	get(key string) string
	// fill stores a key that only the application can, if this reader has a way to.
	fill(key, value string)
	// loads counts the queries that it has sent to Postgres.
	loads() int
}

type proxyReader struct {
	*service
	name string
}

func (p proxyReader) String() string { return p.name }

func (p proxyReader) sync() { check(p.d.t, p.redis.Do(p.d.ctx(), "STOKER.SYNC").Err()) }

func (p proxyReader) loads() int { return int(p.count("stoker_proxy_queries_total")) }

func (p proxyReader) get(key string) string {
	value, err := p.redis.Get(p.d.t.Context(), key).Result()
	if errors.Is(err, redis.Nil) {
		return absent
	}
	check(p.d.t, err)
	return value
}

func (p proxyReader) fill(key, value string) {
	if strings.HasPrefix(key, "aside:") {
		check(p.d.t, p.redis.Set(p.d.ctx(), key, value, 0).Err())
	}
}

type libraryReader struct {
	d      *deployment
	client *cache.Client
}

func (d *deployment) openLibrary() libraryReader {
	d.t.Helper()
	patient := cache.WithRedis(cache.RedisOptions{Timeout: patience})
	client, err := cache.Open(d.ctx(), d.databaseURL, cache.WithName(d.name), patient)
	check(d.t, err)
	d.t.Cleanup(client.Close)
	return libraryReader{d, client}
}

func (libraryReader) String() string { return "today's library" }

func (l libraryReader) sync() { check(l.d.t, l.client.Sync(l.d.ctx())) }

func (l libraryReader) loads() int { return int(l.client.Stats().Queries) }

func (l libraryReader) get(key string) string {
	value, err := l.client.Get(l.d.ctx(), key)
	if errors.Is(err, cache.ErrNotFound) || errors.Is(err, cache.ErrNeedsLoader) {
		return absent
	}
	check(l.d.t, err)
	return string(value)
}

func (l libraryReader) fill(key, want string) {
	if !strings.HasPrefix(key, "banner:") {
		return
	}
	got, err := l.client.Fetch(l.d.ctx(), key, loadBanner)
	if err != nil || string(got) != want {
		l.d.t.Fatalf("Fetch of %s gives %q (%v), want %q", key, got, err, want)
	}
}

func loadBanner(ctx context.Context, conn *pgx.Conn, key cache.Key) (value []byte, err error) {
	err = conn.QueryRow(ctx, `SELECT label FROM banners WHERE n = $1::text::int`, key.Part("id")).Scan(&value)
	return value, err
}
