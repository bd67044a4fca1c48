// Package redisgate is a relay in front of a Redis server that blocks chosen commands or their replies. A test
// forces a race with it: it blocks one step of the protocol, awaits it, lets something else happen, and releases it.
//
//	store := shard.Gate.Block(redisgate.Is("fill", "old"))
//	go read()
//	store.Await(1)
//	changeTheRow()
//	store.Release()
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

// Gate stands between Stoker and one Redis server.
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
		missing := func(arg string) bool { return !slices.Contains(c.Args, arg) }
		return slices.Contains(strings.Split(names, "|"), c.Name) && !slices.ContainsFunc(args, missing)
	}
}

// Block is a pause on some commands, or on their replies.
type Block struct {
	t        *testing.T
	patience time.Duration
	match    func(Command) bool
	reply    bool         // the command runs, and its reply is blocked
	count    atomic.Int32 // of the commands or replies that have reached it
	discard  atomic.Bool
	dormant  atomic.Bool
	released chan struct{}
	// Release lets the blocked commands through, and all later ones.
	Release func()
}

// Block keeps matching commands from the server.
func (g *Gate) Block(match func(Command) bool) *Block { return g.block(match, false) }

// BlockReply lets matching commands run, and keeps their replies from the caller.
func (g *Gate) BlockReply(match func(Command) bool) *Block { return g.block(match, true) }

func (g *Gate) block(match func(Command) bool, reply bool) *Block {
	b := &Block{t: g.t, patience: g.patience, match: match, reply: reply, released: make(chan struct{})}
	b.Release = sync.OnceFunc(func() { close(b.released) })
	g.t.Cleanup(b.Release)

	g.mu.Lock()
	defer g.mu.Unlock()
	g.blocks = append(g.blocks, b)
	return b
}

// Await returns once n commands or replies have been blocked.
func (b *Block) Await(n int32) {
	b.t.Helper()
	deadline := time.Now().Add(b.patience)
	for b.count.Load() < n {
		if time.Now().After(deadline) {
			b.t.Fatalf("%d commands reached the gate, want %d", b.count.Load(), n)
		}
		time.Sleep(time.Millisecond)
	}
}

// Reached reports whether any command or reply has been blocked.
func (b *Block) Reached() bool { return b.count.Load() > 0 }

// WatchReplies is BlockReply that lets all through until Pause. It suits a subscription, whose replies go on.
func (g *Gate) WatchReplies(match func(Command) bool) *Block {
	b := g.block(match, true)
	b.dormant.Store(true)
	return b
}

// Pause begins to block the replies that are watched.
func (b *Block) Pause() { b.dormant.Store(false) }

// Discard is Release, but the commands that were blocked are lost, with their connections.
func (b *Block) Discard() {
	b.discard.Store(true)
	b.Release()
}

func (b *Block) wait() {
	if b.dormant.Load() {
		return
	}
	b.count.Add(1)
	<-b.released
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

// relay passes one connection's commands on. A blocked command keeps back those behind it, as a slow network would.
func (g *Gate) relay(client net.Conn, addr string) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()

	var replyBlock atomic.Pointer[Block]
	go relayReplies(client, server, &replyBlock)

	in := bufio.NewReader(client)
	for {
		raw, words, err := readCommand(in)
		if err != nil {
			return
		}
		for _, block := range g.blocksOn(words) {
			if block.reply {
				replyBlock.Store(block)
				continue
			}
			block.wait()
			if block.discard.Load() {
				return
			}
		}
		if _, err := server.Write(raw); err != nil {
			return
		}
	}
}

// relayReplies passes the server's bytes back, once the connection's latest block on replies lets them through.
func relayReplies(client, server net.Conn, latest *atomic.Pointer[Block]) {
	defer func() { _ = client.Close() }()
	buffer := make([]byte, 32<<10)
	for {
		n, readErr := server.Read(buffer)
		// After NOSCRIPT the script has yet to run, so that is not the reply that a test waits for.
		ran := n > 0 && !bytes.HasPrefix(buffer, []byte("-NOSCRIPT"))
		if block := latest.Load(); block != nil && ran {
			block.wait()
		}
		_, writeErr := client.Write(buffer[:n])
		if readErr != nil || writeErr != nil {
			return
		}
	}
}

// scriptName finds the comment in which each of Stoker's scripts names itself.
var scriptName = regexp.MustCompile(`-- stoker (\w+)`)

// blocksOn returns the blocks that match a command and have not been released.
func (g *Gate) blocksOn(words []string) (matching []*Block) {
	g.mu.Lock()
	defer g.mu.Unlock()
	command := g.identify(words)
	for _, block := range g.blocks {
		select {
		case <-block.released:
		default:
			if block.match(command) {
				matching = append(matching, block)
			}
		}
	}
	return matching
}

// identify names a command, and remembers a script for its later calls by SHA-1. The caller has g.mu.
func (g *Gate) identify(words []string) Command {
	command := Command{Name: strings.ToLower(words[0]), Args: words[1:]}
	switch command.Name {
	case "eval":
		sum := sha1.Sum([]byte(words[1]))
		if own := scriptName.FindStringSubmatch(words[1]); own != nil {
			command.Name = own[1]
		}
		g.scripts[hex.EncodeToString(sum[:])] = command.Name
	case "evalsha": // one that is unknown here is unknown to the server too
		command.Name = g.scripts[words[1]]
	}
	return command
}

// readCommand reads an array of bulk strings, and returns it both as it came and as words.
func readCommand(in *bufio.Reader) (raw []byte, words []string, _ error) {
	readLength := func(format string) (n int, _ error) {
		line, err := in.ReadString('\n')
		if err != nil {
			return 0, err
		}
		raw = append(raw, line...)
		_, err = fmt.Sscanf(line, format, &n)
		return n, err
	}

	count, err := readLength("*%d")
	if err != nil {
		return nil, nil, err
	}
	for range count {
		size, err := readLength("$%d")
		if err != nil {
			return nil, nil, err
		}
		word := make([]byte, size+len("\r\n"))
		if _, err := io.ReadFull(in, word); err != nil {
			return nil, nil, err
		}
		raw = append(raw, word...)
		words = append(words, string(word[:size]))
	}
	return raw, words, nil
}

// Addr is the address to dial in place of the server's.
func (g *Gate) Addr() string { return g.listener.Addr().String() }
