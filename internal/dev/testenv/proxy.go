package testenv

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/dev/local"
	"github.com/stokercache/stoker/internal/dev/stack"
	"github.com/stokercache/stoker/internal/dev/testenv/testserver"
	"github.com/stokercache/stoker/internal/format/resp"
)

// Proxy starts a proxy with the deployment's present Env, and returns its Redis address.
func (d *Deployment) Proxy() (addr string) {
	d.T.Helper()
	d.Env.ProxyListen = d.freeAddr()
	proxy, err := d.Start(stack.Proxy)
	d.Check(err)
	d.Check(local.Await(d.Ctx(), proxy.Ready))
	return d.Env.ProxyListen
}

func (d *Deployment) freeAddr() string {
	addr, err := local.FreeAddr()
	d.Check(err)
	return addr
}

// Conn is a connection to a proxy or to Redis that shows replies as they are.
type Conn struct {
	net.Conn
	d  *Deployment
	in *resp.Reader
}

// Dial returns a Conn that closes with the test.
func (d *Deployment) Dial(addr string) *Conn {
	d.T.Helper()
	conn, err := net.Dial("tcp", addr)
	d.Check(err)
	d.T.Cleanup(func() { _ = conn.Close() })
	return &Conn{Conn: conn, d: d, in: resp.NewReader(conn)}
}

// Send writes commands, each with its arguments separated by single spaces, in one piece.
func (c *Conn) Send(commands ...string) {
	c.d.T.Helper()
	var out []byte
	for _, command := range commands {
		out = append(out, resp.NewRequest(strings.Split(command, " ")...).Raw...)
	}
	c.SendRaw(string(out))
}

// SendRaw writes bytes.
func (c *Conn) SendRaw(text string) {
	c.d.T.Helper()
	_ = c.SetDeadline(time.Now().Add(Patience))
	_, err := c.Write([]byte(text))
	c.d.Check(err)
}

// Next returns the next reply with spaces for its line ends, or the error in brackets.
func (c *Conn) Next() string {
	_ = c.SetDeadline(time.Now().Add(Patience))
	reply, err := c.in.Reply(nil, 1<<30)
	if err != nil {
		return fmt.Sprintf("(%v)", err)
	}
	return strings.ReplaceAll(string(reply[:len(reply)-2]), "\r\n", " ")
}

// Do sends one command and returns its reply.
func (c *Conn) Do(command string) string {
	c.d.T.Helper()
	c.Send(command)
	return c.Next()
}

// Want takes commands and replies in pairs, and sends the commands as one pipeline. See Expect.
func (c *Conn) Want(pairs ...string) {
	c.d.T.Helper()
	var commands []string
	for i := 0; i < len(pairs); i += 2 {
		commands = append(commands, pairs[i])
	}
	c.Send(commands...)
	for i, command := range commands {
		c.expect(command, pairs[2*i+1])
	}
}

// Expect reads replies. In each that is wanted, "…" stands for any text.
func (c *Conn) Expect(replies ...string) {
	c.d.T.Helper()
	for _, want := range replies {
		c.expect("the next reply", want)
	}
}

func (c *Conn) expect(what, want string) {
	c.d.T.Helper()
	got := c.Next()
	pattern := "(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*") + "$"
	if !regexp.MustCompile(pattern).MatchString(got) {
		c.d.T.Fatalf("%.100q gave %.300q, want %.300q", what, got, want)
	}
}

// Clients returns the folder in which scripts/clients.sh has put the Redis clients of other languages.
func Clients(t *testing.T) string {
	t.Helper()
	dir := os.Getenv("STOKER_TEST_CLIENTS")
	if dir == "" && !testserver.Strict {
		t.Skip("it needs the Redis clients of other languages: run `make test`")
	}
	return dir
}
