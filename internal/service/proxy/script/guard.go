package script

import (
	"bytes"
	_ "embed"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/pkg/ring"
)

//go:embed guard.lua
var guardSource string

// The guard has no comments and takes one line, so that errors name the script's own lines. Its two arguments go between these.
var guardHead, guardTail, _ = strings.Cut(regexp.MustCompile(`(--.*\n|\s)+`).ReplaceAllString(guardSource, " "), "DATABASE, TOGETHER")

// Together returns the prefix under which a script may build keys, or "". That is the prefix of its first key.
// With no key, it is the one that its text or an argument has, or else has without the colon at its end.
func (s *Script) Together(r *ring.Ring, use command.Use) string {
	if len(use.Keys) > 0 {
		return r.TogetherPrefix(use.Keys[0])
	}
	for _, optional := range []string{"", ":"} {
		for _, prefix := range r.Together() {
			text := strings.TrimSuffix(prefix, optional)
			inArgument := func(arg []byte) bool { return bytes.HasPrefix(arg, []byte(text)) }
			if strings.Contains(s.Text, text) || slices.ContainsFunc(use.Request.Args[3:], inArgument) {
				return prefix
			}
		}
	}
	return ""
}

// Request returns what to send to a shard: the script's whole text behind the guard.
func (s *Script) Request(use command.Use, database topology.Database, together string) []byte {
	if s.Adopted {
		return use.Request.Raw
	}
	start := 0
	if strings.HasPrefix(s.Text, "#!") { // Redis wants the line of flags first
		start = strings.IndexByte(s.Text, '\n') + 1
	}
	guarded := s.Text[:start] + guardHead + luaString(database.Prefix()) + ", " + luaString(together) + guardTail + s.Text[start:]
	head := [][]byte{[]byte(strings.Replace(use.Name, "sha", "", 1)), []byte(guarded)}
	return resp.NewRequest(append(head, use.Request.Args[2:]...)...).Raw
}

// luaString escapes every byte, so that no text can end the string.
func luaString(text string) string {
	literal := []byte{'"'}
	for _, b := range []byte(text) {
		literal = fmt.Appendf(literal, `\%03d`, b)
	}
	return string(literal) + `"`
}
