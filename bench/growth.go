package main

import (
	"fmt"
	"time"
)

// growth has shards, connections and families. The works bigwarmup and backlog have keys and changes.
func growth(l *lab) {
	few, keys := l.cached(3)
	large, _ := l.cached(30)
	through := func(name string, d *installation, connections int) contender {
		return contender{name, func() []figure {
			u, gets := l.flood(d.start("proxy", noL1).serving(name, keys), connections, 1)
			return append(u.perRequest("own", gets)[:2], cost("proxy's MB", u.megabytes))
		}}
	}
	l.compare(comparison{title: "Ten times the shards", contenders: []contender{through("30 shards", large, 50), through("3 shards", few, 50)}})
	l.compare(comparison{title: "Ten times the connections", contenders: []contender{through("5,000 connections", few, l.size(5000)), through("500 connections", few, l.size(500))}})

	withFamilies := func(name string, n int) contender {
		file := kvFamily()
		for i := 1; i < n; i++ {
			file += fmt.Sprintf("\n  - {name: f%d, key: 'f%[1]d:<id>', table: kv, value: value, ttl: 24h}", i)
		}
		return contender{name, func() []figure {
			began := time.Now()
			few.apply(file)
			applied := cost("apply, seconds", time.Since(began).Seconds())
			defer func() {
				few.apply(kvFamily())
				few.client() // whose Sync waits for the flushes
			}()
			return append(through(name, few, 50).run(), applied)
		}}
	}
	l.compare(comparison{title: "Ten times the families", contenders: []contender{withFamilies("200 families", 200), withFamilies("20 families", 20)}})
}
