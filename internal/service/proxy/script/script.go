// Package script keeps the Lua scripts that clients have sent, and puts guard.lua before each one that goes to a shard.
// Shards are always sent a script's text, so a new or restarted one never lacks it.
package script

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
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

const (
	// storeBytes bounds all the scripts together. Each counts as its text and overheadBytes.
	storeBytes    = 64 << 20
	overheadBytes = 200
	// maxBytes bounds one script.
	maxBytes = 1 << 20
)

var (
	tooLong = resp.Error("ERR a script may have at most %d bytes", maxBytes)
	unknown = resp.Error("NOSCRIPT No matching script. Please use EVAL.")
)

//go:embed guard.lua
var guardSource string

// guard has no comments and takes one line, so that errors name the script's own lines.
var guard = []byte(regexp.MustCompile(`(--.*\n|\s)+`).ReplaceAllString(guardSource, " "))

// Store is scripts by their SHA-1. When it is full it forgets some, and their clients send them again on NOSCRIPT.
type Store struct{ texts *otter.Cache[string, []byte] }

// NewStore returns an empty Store, which is safe for concurrent use.
func NewStore() *Store {
	return &Store{texts: otter.Must(&otter.Options[string, []byte]{
		MaximumWeight: storeBytes,
		Weigher:       func(_ string, text []byte) uint32 { return uint32(len(text)) + overheadBytes },
	})}
}

// Load keeps a copy of a script and returns its SHA-1, or else an error reply.
func (s *Store) Load(text []byte) (sha string, refusal []byte) {
	if len(text) > maxBytes {
		return "", tooLong
	}
	sum := sha1.Sum(text)
	sha = hex.EncodeToString(sum[:])
	if _, known := s.texts.GetIfPresent(sha); !known {
		s.texts.Set(sha, bytes.Clone(text))
	}
	return sha, nil
}

// Has reports whether the script with this SHA-1, in any case, is kept.
func (s *Store) Has(sha []byte) bool {
	_, known := s.find(sha)
	return known
}

func (s *Store) find(sha []byte) (text []byte, known bool) {
	return s.texts.GetIfPresent(strings.ToLower(string(sha)))
}

// Empty forgets every script.
func (s *Store) Empty() { s.texts.InvalidateAll() }

// Rewrite returns what to send to a shard for a request, or else an error reply. EVAL and its like get the guard and
// the script's whole text. Any other command stays as it is.
func (s *Store) Rewrite(cmd *command.Command, request resp.Request) (rewritten, refusal []byte) {
	if !strings.HasPrefix(cmd.Name, "eval") {
		return request.Raw, nil
	}
	text, refusal := s.textOf(cmd, request.Args[1])
	if refusal != nil {
		return nil, refusal
	}
	name := strings.Replace(cmd.Name, "sha", "", 1)
	head := [][]byte{[]byte(name), guarded(text)}
	return resp.NewRequest(append(head, request.Args[2:]...)...).Raw, nil
}

// textOf returns the script that a command's first argument is or names. Like Redis, it keeps one that EVAL brings.
func (s *Store) textOf(cmd *command.Command, arg []byte) (text, refusal []byte) {
	if len(arg) > maxBytes {
		return nil, tooLong
	}
	if !strings.HasPrefix(cmd.Name, "evalsha") {
		_, refusal = s.Load(arg)
		return arg, refusal
	}
	text, known := s.find(arg)
	if !known {
		return nil, unknown
	}
	return text, nil
}

// guarded puts the guard before a script, but after its line of flags, which Redis wants first.
func guarded(text []byte) []byte {
	start := 0
	if bytes.HasPrefix(text, []byte("#!")) {
		start = bytes.IndexByte(text, '\n') + 1
	}
	return slices.Concat(text[:start], guard, text[start:])
}
