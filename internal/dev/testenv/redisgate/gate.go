package redisgate

import (
	"bufio"
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Gate stands between Stoker and a Redis server, and pauses chosen commands. It
// is how a test stops a process at one step of the protocol.
type Gate struct {
	t        *testing.T
	patience time.Duration
	listener net.Listener
	server   atomic.Pointer[string]

	mu      sync.Mutex
	blocks  []*Block
	scripts map[string]string // names by SHA-1
}

// Command is a command in lower case, or the name of one of Stoker's scripts, with its arguments.
type Command struct {
	Name string
	Args []string
}

// Is matches the commands that have one of names, separated by "|", and all of args.
func Is(names string, args ...string) func(Command) bool {
	return func(c Command) bool {
		return slices.Contains(strings.Split(names, "|"), c.Name) && !slices.ContainsFunc(args, func(a string) bool { return !slices.Contains(c.Args, a) })
	}
}

// Block is a pause on some commands, or on their replies.
type Block struct {
	t        *testing.T
	patience time.Duration
	match    func(Command) bool
	reply    bool
	count    atomic.Int32
	discard  atomic.Bool
	released chan struct{}
	// Release lets the held commands through, and all later ones.
	Release func()
}

// Block keeps matching commands from the server.
func (g *Gate) Block(match func(Command) bool) *Block { return g.block(match, false) }

// BlockReply lets matching commands run, and keeps their replies from the caller.
func (g *Gate) BlockReply(match func(Command) bool) *Block { return g.block(match, true) }

func (g *Gate) block(match func(Command) bool, reply bool) *Block {
	h := &Block{t: g.t, patience: g.patience, match: match, reply: reply, released: make(chan struct{})}
	h.Release = sync.OnceFunc(func() { close(h.released) })
	g.t.Cleanup(h.Release)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.blocks = append(g.blocks, h)
	return h
}

// Await returns once n commands or replies have been held.
func (h *Block) Await(n int32) {
	h.t.Helper()
	for deadline := time.Now().Add(h.patience); h.count.Load() < n; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			h.t.Fatalf("%d commands reached the gate, want %d", h.count.Load(), n)
		}
	}
}

// Discard is Release, but the commands that were held are lost, with their connections.
func (h *Block) Discard() {
	h.discard.Store(true)
	h.Release()
}

func (h *Block) wait() {
	h.count.Add(1)
	<-h.released
}

// New opens a gate to a server. It closes with the test, and patience bounds each Await.
func New(t *testing.T, server string, patience time.Duration) *Gate {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	g := &Gate{t: t, patience: patience, listener: listener, scripts: map[string]string{}}
	g.Redirect(server)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go g.relay(client, *g.server.Load())
		}
	}()
	return g
}

// Redirect sends new connections to another server, as a managed service does at a failover. Open ones stay.
func (g *Gate) Redirect(server string) { g.server.Store(&server) }

func (g *Gate) relay(client net.Conn, addr string) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()
	var replies atomic.Pointer[Block]
	go func() {
		defer func() { _ = client.Close() }()
		for buffer := make([]byte, 32<<10); ; {
			n, err := server.Read(buffer)
			if h := replies.Load(); h != nil && n > 0 && !bytes.HasPrefix(buffer, []byte("-NOSCRIPT")) {
				h.wait()
			}
			if _, failed := client.Write(buffer[:n]); err != nil || failed != nil {
				return
			}
		}
	}()
	for in := bufio.NewReader(client); ; {
		raw, words, err := readCommand(in)
		if err != nil {
			return
		}
		for _, h := range g.blocksOn(words) {
			if h.reply {
				replies.Store(h)
			} else if h.wait(); h.discard.Load() {
				return
			}
		}
		if _, err := server.Write(raw); err != nil {
			return
		}
	}
}

var scriptName = regexp.MustCompile(`-- stoker (\w+)`)

func (g *Gate) blocksOn(words []string) (holds []*Block) {
	g.mu.Lock()
	defer g.mu.Unlock()
	c := Command{strings.ToLower(words[0]), words[1:]}
	switch c.Name {
	case "eval":
		sum := sha1.Sum([]byte(words[1]))
		if own := scriptName.FindStringSubmatch(words[1]); own != nil {
			c.Name = own[1]
		}
		g.scripts[hex.EncodeToString(sum[:])] = c.Name
	case "evalsha": // one that is unknown here is unknown to the server too
		c.Name = g.scripts[words[1]]
	}
	for _, h := range g.blocks {
		select {
		case <-h.released:
		default:
			if h.match(c) {
				holds = append(holds, h)
			}
		}
	}
	return holds
}

func readCommand(in *bufio.Reader) (raw []byte, words []string, _ error) {
	length := func(format string) (n int, _ error) {
		line, err := in.ReadString('\n')
		if raw = append(raw, line...); err == nil {
			_, err = fmt.Sscanf(line, format, &n)
		}
		return n, err
	}
	count, err := length("*%d")
	for ; err == nil && count > 0; count-- {
		var n int
		if n, err = length("$%d"); err == nil {
			word := make([]byte, n+2)
			_, err = io.ReadFull(in, word)
			raw, words = append(raw, word...), append(words, string(word[:n]))
		}
	}
	return raw, words, err
}

// Addr is the address to dial in place of the server's.
func (g *Gate) Addr() string { return g.listener.Addr().String() }
