// Package load sends GETs to anything that speaks Redis's protocol, as fast as it answers or at a steady rate.
// It writes and checks bytes itself, since a client library would take much of the CPU time that is being compared.
package load

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/bench/compare"
	"github.com/stokercache/stoker/bench/lab"
	"github.com/stokercache/stoker/bench/must"
	"github.com/stokercache/stoker/internal/format/resp"
)

const (
	// ValueBytes is the size of every value that a GET must return.
	ValueBytes = 1024
	// BriefTurn is how long a contender runs in a comparison that is Brief.
	BriefTurn = 600 * time.Millisecond
)

// replyHead is how each reply begins.
var replyHead = fmt.Appendf(nil, "$%d\r\n", ValueBytes)

// Script is GETs in the order that they are to be sent. All connections take theirs from it, round and round.
type Script struct {
	requests [][]byte
	next     atomic.Int64
}

// InOrder returns a script with a GET for each of keys.
func InOrder(keys []string) *Script {
	s := &Script{}
	encoded := map[string][]byte{}
	for _, key := range keys {
		if encoded[key] == nil {
			encoded[key] = resp.NewRequest("GET", key).Raw
		}
		s.requests = append(s.requests, encoded[key])
	}
	return s
}

// Getter is a connection that sends GETs, and insists on a value of ValueBytes for each.
type Getter struct {
	net.Conn
	out, in []byte
}

// Dial opens n connections, which close with the scope and last a minute at most.
func Dial(l *lab.Lab, addr string, n int) (getters []*Getter) {
	for range n {
		conn := must.Get(net.Dial("tcp", addr))
		l.Later(conn.Close)
		must.Succeed(conn.SetDeadline(time.Now().Add(time.Minute)))
		getters = append(getters, &Getter{Conn: conn})
	}
	return getters
}

// Get sends the next n requests in one piece, and reads their replies.
func (g *Getter) Get(s *Script, n int) {
	g.out = g.out[:0]
	first := int(s.next.Add(int64(n))) - n
	for i := range n {
		g.out = append(g.out, s.requests[(first+i)%len(s.requests)]...)
	}
	must.Get(g.Write(g.out))

	// Each reply is checked as it comes: after a shorter one, such as an error, the buffer would never fill.
	size := len(replyHead) + ValueBytes + len("\r\n")
	g.in = slices.Grow(g.in[:0], n*size)[:n*size]
	var got, checked int
	for got < len(g.in) {
		got += must.Get(io.ReadAtLeast(g, g.in[got:], 1))
		for ; checked < got; checked += size {
			head := g.in[checked:min(got, checked+len(replyHead))]
			if !bytes.HasPrefix(replyHead, head) {
				must.Succeed(fmt.Errorf("a GET gave %.200q", g.in[checked:got]))
			}
		}
	}
}

// Set stores keys with no greeting, which twemproxy would hang up on.
func (g *Getter) Set(keys []string) {
	value := strings.Repeat("v", ValueBytes)
	for batch := range slices.Chunk(keys, 100) {
		g.out = g.out[:0]
		for _, key := range batch {
			g.out = append(g.out, resp.NewRequest("SET", key, value, "EX", "86400").Raw...)
		}
		must.Get(g.Write(g.out))
		must.Get(io.ReadFull(g, make([]byte, len(batch)*len(resp.OK)))) // a GET shows whether it worked
	}
}

// OnOneThread keeps the load's own CPU time low, as redis-benchmark does.
func OnOneThread() (undo func()) {
	before := runtime.GOMAXPROCS(1)
	return func() { runtime.GOMAXPROCS(before) }
}

// Target is a server that a load is sent to, with the GETs for it.
type Target struct {
	Name, Addr string
	PID        int
	Script     *Script
}

// Flood sends as many GETs as the target answers: a few to warm up, and then those that it counts.
func (t Target) Flood(l *lab.Lab, connections, pipeline int) (used lab.Usage, gets int64) {
	defer OnOneThread()()
	getters := Dial(l, t.Addr, connections)
	run := func(length time.Duration) int64 {
		first := t.Script.next.Load()
		deadline := time.Now().Add(length)
		must.Together(connections, func(i int) {
			for time.Now().Before(deadline) {
				getters[i].Get(t.Script, pipeline)
			}
		})
		return t.Script.next.Load() - first
	}

	run(100 * time.Millisecond)
	used = l.Use(t.PID, func() { gets = run(BriefTurn) })
	return used, gets
}

// Flooded is the target as a contender, under a flood from 50 connections.
func (t Target) Flooded(l *lab.Lab, pipeline int) compare.Contender {
	return compare.Contender{Name: t.Name, Run: func() []compare.Figure {
		used, gets := t.Flood(l, 50, pipeline)
		return used.PerRequest("own", gets)
	}}
}

// Pace sends GETs at a steady rate until the deadline, and returns the milliseconds that each took.
// One that had to wait for the reply before it counts from when it was due.
func (t Target) Pace(l *lab.Lab, connections int, perSecond float64, deadline time.Time) []float64 {
	getters := Dial(l, t.Addr, connections)
	times := make([][]float64, connections)
	began := time.Now()
	gap := time.Duration(float64(time.Second) / perSecond)
	must.Together(connections, func(i int) {
		due := began.Add(time.Duration(i) * gap)
		for due.Before(deadline) {
			from := due
			if wait := time.Until(due); wait > 0 {
				time.Sleep(wait)
				from = time.Now()
			}
			getters[i].Get(t.Script, 1)
			times[i] = append(times[i], time.Since(from).Seconds()*1000)
			due = due.Add(time.Duration(connections) * gap)
		}
	})
	return slices.Concat(times...)
}
