package proxy

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/format/resp"
)

// redisVersion is the oldest that a shard may be. Clients choose their commands by it.
const redisVersion = "7.0.0"

var errOneDatabase = errors.New("DB index is out of range")

func (s *session) hello(args [][]byte) []byte {
	version := s.version
	if len(args) > 1 {
		n, ok := resp.Number(args[1])
		if !ok {
			return resp.Error("ERR Protocol version is not an integer or out of range")
		}
		if version = resp.Version(n); n != 2 && n != 3 {
			return resp.Error("NOPROTO unsupported protocol version")
		}
	}
	var name []byte
	for rest := args[min(2, len(args)):]; len(rest) > 0; {
		switch {
		case is(rest[0], "auth") && len(rest) >= 3:
			if reply := s.auth(rest[:3]); reply[0] == '-' {
				return reply
			}
			rest = rest[3:]
		case is(rest[0], "setname") && len(rest) >= 2:
			name, rest = rest[1], rest[2:]
		default:
			return resp.Error("ERR Syntax error in HELLO option '%.64s'", rest[0])
		}
	}
	if !s.trusted {
		return resp.Error("NOAUTH HELLO must be called with the client already authenticated, or with the option AUTH <user> <pass>")
	}
	if name != nil {
		if reply := s.setName(name); reply[0] == '-' {
			return reply
		}
	}
	s.flush() // in the old version
	s.version = version
	reply := version.Map(nil, 7)
	for _, text := range []string{"server", "redis", "version", redisVersion, "proto"} {
		reply = resp.Bulk(reply, text)
	}
	reply = resp.Int(resp.Bulk(resp.Int(reply, int64(version)), "id"), s.id)
	for _, text := range []string{"mode", "standalone", "role", "master", "modules"} {
		reply = resp.Bulk(reply, text)
	}
	return resp.Array(reply, 0)
}

func (s *session) auth(args [][]byte) []byte {
	given, wanted := sha256.Sum256(args[len(args)-1]), sha256.Sum256([]byte(s.options.Password))
	switch {
	case len(args) > 3:
		return resp.Error("ERR syntax error")
	case len(args) == 2 && s.options.Password == "":
		return resp.Error("ERR AUTH <password> called without any password configured for the default user: set STOKER_PROXY_PASSWORD, or send none")
	case len(args) == 3 && string(args[1]) != "default", s.options.Password != "" && subtle.ConstantTimeCompare(given[:], wanted[:]) == 0:
		return resp.Error("WRONGPASS invalid username-password pair or user is disabled.")
	}
	s.trust()
	return okReply
}

func (s *session) setName(name []byte) []byte {
	if len(name) > 1024 || bytes.ContainsFunc(name, func(r rune) bool { return r < '!' || r > '~' }) {
		return resp.Error("ERR Client names cannot contain spaces, newlines or special characters.")
	}
	s.name = string(name)
	return okReply
}

func (s *session) client(args [][]byte) []byte {
	switch n := len(args); {
	case is(args[1], "setname") && n == 3:
		return s.setName(args[2])
	case is(args[1], "getname") && n == 2 && s.name == "":
		return s.version.Null(nil)
	case is(args[1], "getname") && n == 2:
		return resp.Bulk(nil, s.name)
	case is(args[1], "id") && n == 2:
		return resp.Int(nil, s.id)
	case is(args[1], "setinfo") && n == 4:
		return okReply
	case is(args[1], "info") && n == 2:
		return resp.Bulk(nil, fmt.Sprintf("id=%d addr=%s laddr=%s name=%s age=%.0f db=0 user=default resp=%d\n",
			s.id, s.conn.RemoteAddr(), s.conn.LocalAddr(), s.name, time.Since(s.connected).Seconds(), s.version))
	}
	return unknownSubcommand(args, "SETNAME, GETNAME, SETINFO, ID and INFO")
}

func unknownSubcommand(args [][]byte, served string) []byte {
	return resp.Error("ERR unknown subcommand or wrong number of arguments for '%.64s': the proxy serves %s", args[1], served)
}

func (s *session) selectDB(args [][]byte) []byte {
	switch n, ok := resp.Number(args[1]); {
	case !ok:
		return resp.Error("ERR value is not an integer or out of range")
	case n != 0:
		return failure(errOneDatabase)
	}
	return okReply
}

func (s *session) move(args [][]byte) []byte {
	if reply := s.selectDB(args[1:]); reply[0] == '-' {
		return reply
	}
	return resp.Error("ERR source and destination objects are the same")
}

func (s *session) reset([][]byte) []byte {
	s.flush()
	if s.tx, s.version, s.name, s.trusted = nil, 2, "", s.options.Password == ""; !s.trusted {
		_ = s.conn.SetReadDeadline(time.Now().Add(authTime))
	}
	return []byte("+RESET\r\n")
}

func (s *session) quit([][]byte) []byte {
	s.closing = true
	return okReply
}
