package main

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/stokercache/stoker/internal/format/resp"
)

const (
	valueBytes = 1024
	briefTurn  = 600 * time.Millisecond
)

var replyHead = fmt.Appendf(nil, "$%d\r\n", valueBytes)

// script is GETs in the order that they are to be sent. All connections take theirs from it, round and round.
type script struct {
	requests [][]byte
	next     atomic.Int64
}

func inOrder(keys []string) *script {
	s, encoded := &script{}, map[string][]byte{}
	for _, key := range keys {
		if encoded[key] == nil {
			encoded[key] = resp.NewRequest("GET", key).Raw
		}
		s.requests = append(s.requests, encoded[key])
	}
	return s
}

func shuffled(keys []string) []string {
	keys = slices.Clone(keys)
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	return keys
}

// getter is a connection that sends GETs, and insists on a value of valueBytes for each.
type getter struct {
	net.Conn
	out, in []byte
}

func (l *lab) dial(addr string, n int) (getters []*getter) {
	for range n {
		conn := must(net.Dial("tcp", addr))
		l.later(conn.Close)
		check(conn.SetDeadline(time.Now().Add(time.Minute)))
		getters = append(getters, &getter{Conn: conn})
	}
	return getters
}

// get sends the next n requests in one piece, and reads their replies.
func (g *getter) get(s *script, n int) {
	g.out = g.out[:0]
	for i, end := 0, int(s.next.Add(int64(n))); i < n; i++ {
		g.out = append(g.out, s.requests[(end-n+i)%len(s.requests)]...)
	}
	must(g.Write(g.out))
	size := len(replyHead) + valueBytes + 2
	g.in = slices.Grow(g.in[:0], n*size)[:n*size]
	for got, checked := 0, 0; got < len(g.in); {
		got += must(io.ReadAtLeast(g, g.in[got:], 1))
		for ; checked < got; checked += size {
			if head := g.in[checked:min(got, checked+len(replyHead))]; !bytes.HasPrefix(replyHead, head) {
				check(fmt.Errorf("a GET gave %.200q", g.in[checked:got]))
			}
		}
	}
}

// set stores keys with no greeting, which twemproxy would hang up on.
func (g *getter) set(keys []string) {
	value := string(bytes.Repeat([]byte("v"), valueBytes))
	for batch := range slices.Chunk(keys, 100) {
		g.out = g.out[:0]
		for _, key := range batch {
			g.out = append(g.out, resp.NewRequest("SET", key, value, "EX", "86400").Raw...)
		}
		must(g.Write(g.out))
		must(io.ReadFull(g, make([]byte, len(batch)*len(resp.OK)))) // a GET shows whether it worked
	}
}

// onOneThread keeps the load's own CPU time low, as redis-benchmark does.
func onOneThread() (undo func()) {
	before := runtime.GOMAXPROCS(1)
	return func() { runtime.GOMAXPROCS(before) }
}

// server is what a load is sent to.
type server struct {
	name, addr string
	pid        int
	script     *script
}

// flood sends as many GETs as s answers.
func (l *lab) flood(s server, connections, pipeline int) (u usage, gets int64) {
	defer onOneThread()()
	getters := l.dial(s.addr, connections)
	run := func(length time.Duration) int64 {
		first, deadline := s.script.next.Load(), time.Now().Add(length)
		together(connections, func(i int) {
			for time.Now().Before(deadline) {
				getters[i].get(s.script, pipeline)
			}
		})
		return s.script.next.Load() - first
	}
	run(100 * time.Millisecond)
	u = l.use(s.pid, func() { gets = run(briefTurn) })
	return u, gets
}

func (l *lab) flooded(s server, pipeline int) contender {
	return contender{s.name, func() []figure {
		u, gets := l.flood(s, 50, pipeline)
		return u.perRequest("own", gets)
	}}
}

// pace sends GETs at a steady rate until the deadline, and returns the milliseconds that each took.
// One that had to wait for the reply before it counts from when it was due.
func (l *lab) pace(s server, connections int, perSecond float64, deadline time.Time) []float64 {
	getters, times := l.dial(s.addr, connections), make([][]float64, connections)
	began, gap := time.Now(), time.Duration(float64(time.Second)/perSecond)
	together(connections, func(i int) {
		for due := began.Add(time.Duration(i) * gap); due.Before(deadline); due = due.Add(time.Duration(connections) * gap) {
			from := due
			if wait := time.Until(due); wait > 0 {
				time.Sleep(wait)
				from = time.Now()
			}
			getters[i].get(s.script, 1)
			times[i] = append(times[i], time.Since(from).Seconds()*1000)
		}
	})
	return slices.Concat(times...)
}
