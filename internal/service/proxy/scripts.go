package proxy

import (
	"bytes"
	"crypto/sha1"
	_ "embed"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"

	"github.com/maypok86/otter/v2"

	"github.com/stokercache/stoker/internal/format/resp"
)

const (
	scriptBytes = 64 << 20
	maxScript   = 1 << 20
)

var scriptTooLong = resp.Error("ERR a script may have at most %d bytes", maxScript)

//go:embed guard.lua
var guardSource string

// guard takes one line, so that errors name the script's own lines.
var guard = []byte(regexp.MustCompile(`(--.*\n|\s)+`).ReplaceAllString(guardSource, " "))

// scripts is the scripts that clients have sent, by SHA-1. Shards are always sent the
// text, so a new or restarted one never lacks a script.
type scripts struct{ *otter.Cache[string, []byte] }

func newScripts() *scripts {
	return &scripts{otter.Must(&otter.Options[string, []byte]{
		MaximumWeight: scriptBytes,
		Weigher:       func(_ string, text []byte) uint32 { return uint32(len(text)) + 200 },
	})}
}

func (s *scripts) load(text []byte) string {
	sum := sha1.Sum(text)
	name := hex.EncodeToString(sum[:])
	if _, known := s.GetIfPresent(name); !known {
		s.Set(name, bytes.Clone(text))
	}
	return name
}

// rewrite returns the request to forward for r, or an error reply.
func (s *scripts) rewrite(c *command, r resp.Request) (request, refusal []byte) {
	if !strings.HasPrefix(c.name, "eval") {
		return r.Raw, nil
	}
	text, known := r.Args[1], true
	if len(text) > maxScript {
		return nil, scriptTooLong
	}
	if strings.HasPrefix(c.name, "evalsha") {
		text, known = s.GetIfPresent(strings.ToLower(string(text)))
	} else {
		s.load(text)
	}
	if !known {
		return nil, resp.Error("NOSCRIPT No matching script. Please use EVAL.")
	}
	shebang := 0
	if bytes.HasPrefix(text, []byte("#!")) {
		shebang = bytes.IndexByte(text, '\n') + 1
	}
	head := [][]byte{[]byte(strings.Replace(c.name, "sha", "", 1)), slices.Concat(text[:shebang], guard, text[shebang:])}
	return resp.NewRequest(append(head, r.Args[2:]...)...).Raw, nil
}

func (s *session) script(args [][]byte) []byte {
	switch {
	case is(args[1], "load") && len(args) == 3 && len(args[2]) > maxScript:
		return scriptTooLong
	case is(args[1], "load") && len(args) == 3:
		return resp.Bulk(nil, s.scripts.load(args[2]))
	case is(args[1], "exists") && len(args) > 2:
		reply := resp.Array(nil, len(args)-2)
		for _, name := range args[2:] {
			_, known := s.scripts.GetIfPresent(strings.ToLower(string(name)))
			reply = resp.Int(reply, map[bool]int64{true: 1}[known])
		}
		return reply
	case is(args[1], "flush"):
		s.scripts.InvalidateAll()
		return okReply
	}
	return unknownSubcommand(args, "LOAD, EXISTS and FLUSH")
}
