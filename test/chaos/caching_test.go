package chaos

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/stokercache/stoker/internal/dev/testenv"
	"github.com/stokercache/stoker/internal/format/resp"
)

// cachingClient keeps what it reads through a proxy until a push ends it, and is held to the library's promise.
type cachingClient struct {
	addr string

	mu      sync.Mutex
	conn    net.Conn // nil until it connects, and after a fault
	kept    map[string][]byte
	pending []request
}

// request is a command that awaits its reply. That is kept under key, unless key is empty.
type request struct {
	key   string
	reply chan []byte // it closes if the connection ends
}

func (w *world) newCachingClient(p *testenv.Program) *cachingClient {
	c := &cachingClient{addr: p.Addr, kept: map[string][]byte{}}
	w.T.Cleanup(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.conn != nil {
			_ = c.conn.Close()
		}
	})
	return c
}

func (c *cachingClient) Get(ctx context.Context, key string) ([]byte, error) {
	c.mu.Lock()
	value, isKept := c.kept[key]
	c.mu.Unlock()
	if isKept {
		return value, nil
	}
	return c.do(ctx, key, "GET", key)
}

func (c *cachingClient) Sync(ctx context.Context) error {
	_, err := c.do(ctx, "", "STOKER.SYNC")
	return err
}

func (c *cachingClient) do(ctx context.Context, key string, words ...string) ([]byte, error) {
	replied, err := c.send(key, words)
	if err != nil {
		return nil, err
	}
	select {
	case reply, open := <-replied:
		if !open {
			return nil, net.ErrClosed
		}
		if resp.IsError(reply) {
			return nil, errors.New(string(resp.Text(reply)))
		}
		return resp.Text(reply), nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *cachingClient) send(key string, words []string) (<-chan []byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.conn == nil {
		conn, err := net.DialTimeout("tcp", c.addr, time.Second)
		if err != nil {
			return nil, err
		}
		c.conn = conn
		go c.receive(conn)
		c.write("", "HELLO", "3")
		c.write("", "CLIENT", "TRACKING", "ON")
	}
	return c.write(key, words...), nil
}

// write needs c.mu. receive finds any fault.
func (c *cachingClient) write(key string, words ...string) <-chan []byte {
	sent := request{key: key, reply: make(chan []byte, 1)}
	c.pending = append(c.pending, sent)
	_, _ = c.conn.Write(resp.NewRequest(words...).Raw)
	return sent.reply
}

func (c *cachingClient) receive(conn net.Conn) {
	in := resp.NewReader(conn)
	for {
		message, err := in.Reply(nil, 1<<30)
		if err != nil {
			break
		}
		c.take(message)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	for _, lost := range c.pending {
		close(lost.reply)
	}
	c.pending = nil
	c.conn = nil
	clear(c.kept)
}

func (c *cachingClient) take(message []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if resp.IsPush(message) {
		keys := resp.Elements(message)[1]
		if resp.IsNull(keys) {
			clear(c.kept)
		}
		for _, key := range resp.Elements(keys) {
			delete(c.kept, string(resp.Text(key)))
		}
		return
	}

	answered := c.pending[0]
	c.pending = c.pending[1:]
	if answered.key != "" && !resp.IsError(message) {
		c.kept[answered.key] = resp.Text(message)
	}
	answered.reply <- message
}
