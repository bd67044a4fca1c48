package proxy

import (
	"bytes"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/service/proxy/plan"
)

const (
	// helloVersion is later than a shard need be, since redis-py caches on its side only with a server that gives this one.
	helloVersion = "7.4.0"
	// maxNameBytes bounds the name that a client gives itself.
	maxNameBytes = 1024
)

// hello is HELLO [version [AUTH user password] [SETNAME name]]. The version changes only if all the rest succeeds.
func (s *session) hello(args [][]byte) []byte {
	version := s.version
	var options [][]byte
	if len(args) > 1 {
		n, ok := resp.Number(args[1])
		if !ok {
			return resp.Error("ERR Protocol version is not an integer or out of range")
		}
		if n != 2 && n != 3 {
			return resp.Error("NOPROTO unsupported protocol version")
		}
		version = resp.Version(n)
		options = args[2:]
	}
	if version != s.version && (s.tracking != nil || s.watch.check.Watching) {
		return resp.Error("ERR the protocol cannot change now: send UNWATCH and CLIENT TRACKING OFF first")
	}
	if reply := s.applyHelloOptions(options); resp.IsError(reply) {
		return reply
	}

	s.runBatch() // the earlier commands are answered in the old version
	s.version = version
	return s.greeting()
}

// applyHelloOptions returns OK or an error reply. It fails if the client is a stranger even after its options.
func (s *session) applyHelloOptions(options [][]byte) []byte {
	var name []byte
	for len(options) > 0 {
		switch {
		case command.Is(options[0], "auth") && len(options) >= 3:
			reply := s.auth(options[:3])
			if resp.IsError(reply) {
				return reply
			}
			options = options[3:]
		case command.Is(options[0], "setname") && len(options) >= 2:
			name = options[1]
			options = options[2:]
		default:
			return resp.Error("ERR Syntax error in HELLO option '%.64s'", options[0])
		}
	}

	if s.user == nil {
		return resp.Error("NOAUTH HELLO must be called with the client already authenticated, or with the option AUTH <user> <pass>")
	}
	if name != nil {
		return s.setName(name)
	}
	return okReply
}

// greeting is the reply to HELLO, in which the proxy is one Redis server.
func (s *session) greeting() []byte {
	reply := s.version.Map(nil, 7)
	text := func(field, value string) { reply = resp.Bulk(resp.Bulk(reply, field), value) }
	number := func(field string, value int64) { reply = resp.Int(resp.Bulk(reply, field), value) }

	text("server", "redis")
	text("version", helloVersion)
	number("proto", int64(s.version))
	number("id", s.id)
	text("mode", "standalone")
	text("role", "master")
	reply = resp.Bulk(reply, "modules")
	return resp.Array(reply, 0)
}

// auth is AUTH [user] password.
func (s *session) auth(args [][]byte) []byte {
	name := rights.DefaultUser
	switch {
	case len(args) > 3:
		return resp.Error("ERR syntax error")
	case len(args) == 3:
		name = string(args[1])
	case s.options.Users.Anonymous() != nil:
		return resp.Error("ERR AUTH <password> called without any password configured for the default user: " +
			"set STOKER_PROXY_PASSWORD, or send none")
	}

	user := s.options.Users.LogIn(name, args[len(args)-1])
	switch {
	case user == nil:
		return resp.Error("WRONGPASS invalid username-password pair or user is disabled.")
	case user != s.user && s.tracking != nil:
		return resp.Error("ERR the user cannot change while its keys are tracked: send CLIENT TRACKING OFF first")
	}
	s.admit(user)
	return okReply
}

func (s *session) setName(name []byte) []byte {
	special := func(r rune) bool { return r < '!' || r > '~' }
	if len(name) > maxNameBytes || bytes.ContainsFunc(name, special) {
		return resp.Error("ERR Client names cannot contain spaces, newlines or special characters.")
	}
	s.name = string(name)
	return okReply
}

// client serves the subcommands of CLIENT that libraries send when they connect.
func (s *session) client(args [][]byte) []byte {
	is := func(subcommand string, arity int) bool { return command.Is(args[1], subcommand) && len(args) == arity }
	switch {
	case is("setname", 3):
		return s.setName(args[2])
	case is("getname", 2) && s.name == "":
		return s.version.Null(nil)
	case is("getname", 2):
		return resp.Bulk(nil, s.name)
	case is("id", 2):
		return resp.Int(nil, s.id)
	case is("setinfo", 4):
		return okReply
	case is("info", 2):
		return resp.Bulk(nil, fmt.Sprintf("id=%d addr=%s laddr=%s name=%s age=%.0f db=%d user=%s resp=%d\n",
			s.id, s.conn.RemoteAddr(), s.conn.LocalAddr(), s.name, time.Since(s.connected).Seconds(), s.database, s.user.Name, s.version))
	case command.Is(args[1], "tracking") && len(args) >= 3:
		return s.clientTracking(args)
	case is("caching", 3):
		return s.clientCaching(args[2])
	case is("trackinginfo", 2):
		return s.tracking.Mode().Describe(s.version)
	}
	return command.UnknownSubcommand(args[1], "SETNAME, GETNAME, SETINFO, ID, INFO, TRACKING, CACHING and TRACKINGINFO")
}

func (s *session) selectDB(args [][]byte) []byte {
	database, err := command.ParseDatabase(args[1])
	if err == nil && database != 0 && s.state().Config.Format == config.FirstFormat {
		err = plan.ErrFirstFormat
	}
	if err == nil {
		s.database = database
	}
	if s.replaying != nil {
		s.replaying.Acted = true // the client must learn of the change, even if the rest fails
	}
	return s.replyOrFailure(okReply, err)
}

// reset makes the connection like a new one, which must give the password again.
func (s *session) reset([][]byte) []byte {
	s.runBatch()
	s.tx = nil
	s.endWatch()
	s.stopTracking()
	s.database = 0
	s.version = 2
	s.name = ""
	s.user = s.options.Users.Anonymous()
	if s.user == nil {
		_ = s.conn.SetReadDeadline(time.Now().Add(authTime))
	}
	return []byte("+RESET\r\n")
}

func (s *session) quit([][]byte) []byte {
	s.closing = true
	return okReply
}
