package proxy

import (
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

func TestEveryLocalCommandHasAHandler(t *testing.T) {
	for _, cmd := range command.All() {
		if handled := localHandlers()[cmd.Name] != nil; handled != cmd.Local {
			t.Errorf("%s: local is %v, and handled is %v", cmd.Name, cmd.Local, handled)
		}
	}
}

// converse sends lines to a session that has no shards, and returns all its replies. The last line must end it.
func converse(t *testing.T, password string, lines ...string) string {
	t.Helper()
	client, conn := net.Pipe()
	defer func() { _ = client.Close() }()
	_ = client.SetDeadline(time.Now().Add(time.Minute))
	users, err := rights.Parse("", password)
	if err != nil {
		t.Fatal(err)
	}
	server := &Server{options: Options{Users: users}, handlers: localHandlers(), log: slog.New(slog.DiscardHandler)}
	go newSession(t.Context(), t.Context(), server, conn).run()

	if _, err := io.WriteString(client, strings.Join(lines, "\r\n")+"\r\n"); err != nil {
		t.Fatal(err)
	}
	replies, err := io.ReadAll(client)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(replies), "\r\n", "|")
}

func TestConversations(t *testing.T) {
	const noAuth = "-NOAUTH Authentication required.|"
	for _, c := range []struct {
		name, password string
		lines          []string
		want           string
	}{
		{
			name: "a password is needed, and again after RESET", password: "secret",
			lines: []string{"PING", "AUTH wrong", "AUTH secret", "PING", "RESET", "PING", "QUIT"},
			want:  noAuth + "-WRONGPASS invalid username-password pair or user is disabled.|+OK|+PONG|+RESET|" + noAuth + "+OK|",
		},
		{
			name: "a stranger's request is small", password: "secret",
			lines: []string{"*11"},
			want:  "-ERR Protocol error: a request may have at most 10 arguments|",
		},
		{
			name:  "HELLO changes the version only of later replies",
			lines: []string{"CLIENT GETNAME", "HELLO 3", "CLIENT GETNAME", "QUIT"},
			want: "$-1|%7|$6|server|$5|redis|$7|version|$5|7.4.0|$5|proto|:3|$2|id|:1|" +
				"$4|mode|$10|standalone|$4|role|$6|master|$7|modules|*0|_|+OK|",
		},
		{
			name:  "a refused command dooms its transaction",
			lines: []string{"MULTI", "GET", "EXEC", "EXEC", "QUIT"},
			want: "+OK|-ERR wrong number of arguments for 'get' command|" +
				"-EXECABORT Transaction discarded because of previous errors.|-ERR EXEC without MULTI|+OK|",
		},
		{
			name:  "an HTTP request ends the session unanswered",
			lines: []string{"POST / HTTP/1.1", "PING"},
			want:  "",
		},
	} {
		if got := converse(t, c.password, c.lines...); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.name, got, c.want)
		}
	}
}
