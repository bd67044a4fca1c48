package proxy

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

const (
	// redisVersion is the oldest that a shard may be. Clients choose their commands by it.
	redisVersion = "7.0.0"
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

	if !s.authenticated {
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
	text("version", redisVersion)
	number("proto", int64(s.version))
	number("id", s.id)
	text("mode", "standalone")
	text("role", "master")
	reply = resp.Bulk(reply, "modules")
	return resp.Array(reply, 0)
}

// auth is AUTH [user] password. The only user is "default".
func (s *session) auth(args [][]byte) []byte {
	if len(args) > 3 {
		return resp.Error("ERR syntax error")
	}
	namesUser := len(args) == 3
	if !namesUser && s.options.Password == "" {
		return resp.Error("ERR AUTH <password> called without any password configured for the default user: " +
			"set STOKER_PROXY_PASSWORD, or send none")
	}

	wrongUser := namesUser && string(args[1]) != "default"
	wrongPassword := s.options.Password != "" && !samePassword(args[len(args)-1], s.options.Password)
	if wrongUser || wrongPassword {
		return resp.Error("WRONGPASS invalid username-password pair or user is disabled.")
	}
	s.admit()
	return okReply
}

// samePassword compares hashes, so that its time tells nothing of where the two differ.
func samePassword(given []byte, wanted string) bool {
	givenHash := sha256.Sum256(given)
	wantedHash := sha256.Sum256([]byte(wanted))
	return subtle.ConstantTimeCompare(givenHash[:], wantedHash[:]) == 1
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
		return resp.Bulk(nil, fmt.Sprintf("id=%d addr=%s laddr=%s name=%s age=%.0f db=0 user=default resp=%d\n",
			s.id, s.conn.RemoteAddr(), s.conn.LocalAddr(), s.name, time.Since(s.connected).Seconds(), s.version))
	}
	return unknownSubcommand(args[1], "SETNAME, GETNAME, SETINFO, ID and INFO")
}

func (s *session) selectDB(args [][]byte) []byte { return checkDatabase(args[1]) }

// move is MOVE key db, which always fails, as it does on a Redis with one database.
func (s *session) move(args [][]byte) []byte {
	if reply := checkDatabase(args[2]); resp.IsError(reply) {
		return reply
	}
	return resp.Error("ERR source and destination objects are the same")
}

// checkDatabase returns OK for database 0, and an error reply for anything else.
func checkDatabase(arg []byte) []byte {
	n, ok := resp.Number(arg)
	if !ok {
		return resp.Error("ERR value is not an integer or out of range")
	}
	if n != 0 {
		return batch.Failure(command.ErrOneDatabase)
	}
	return okReply
}

// reset makes the connection like a new one, which must give the password again.
func (s *session) reset([][]byte) []byte {
	s.runBatch()
	s.tx = nil
	s.version = 2
	s.name = ""
	s.authenticated = s.options.Password == ""
	if !s.authenticated {
		_ = s.conn.SetReadDeadline(time.Now().Add(authTime))
	}
	return []byte("+RESET\r\n")
}

func (s *session) quit([][]byte) []byte {
	s.closing = true
	return okReply
}
