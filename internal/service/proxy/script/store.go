// Package script keeps the Lua scripts that clients have sent, and puts guard.lua before each one that goes to a shard.
// Shards are sent a script's text, so a new or restarted one never lacks it.
//
// Read guard.go first. store.go finds a script by its SHA-1, in this proxy or on the shards' shelf.
package script

import (
	"context"
	"crypto/sha1"
	"encoding/hex"
	"strings"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/across"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	ownscript "github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shelf"
	"github.com/stokercache/stoker/pkg/ring"
)

const (
	// storeBytes bounds all the scripts together. Each counts as its text and overheadBytes.
	storeBytes    = 64 << 20
	overheadBytes = 200
	// maxBytes bounds one script.
	maxBytes = 1 << 20
	// reviewAfter is how long a proxy goes on with a script from the shards before it asks them again.
	reviewAfter = 5 * time.Second
)

var (
	tooLong = resp.Error("ERR a script may have at most %d bytes", maxBytes)
	// Unknown is the reply for a script that must be sent again.
	Unknown = resp.Error("NOSCRIPT No matching script. Please use EVAL.")
)

// Shelf is where proxies leave scripts for each other. A *shelf.Shelf is one, and documents the methods.
type Shelf interface {
	Put(ctx context.Context, layout *topology.Layout, sha, text string) error
	Get(ctx context.Context, layout *topology.Layout, sha string) shelf.Found
	Compiled(ctx context.Context, layout *topology.Layout, sha string) shelf.Found
	Empty(ctx context.Context, layout *topology.Layout) error
}

// Store is scripts by their SHA-1. When it is full it forgets some, and looks for them on the shelf or says NOSCRIPT.
type Store struct {
	shelf   Shelf
	scripts *otter.Cache[string, *Script]
}

// Script is what a proxy knows of one.
type Script struct {
	Text string
	// Adopted says that the servers of an imported pool have it. Its text is not known, so it gets no guard.
	Adopted bool

	// These say when the shards were last seen to have it. They are zero for one that only EVAL has brought.
	seenAt    time.Time
	seenIn    int64 // the epoch
	reviewing atomic.Bool
}

// NewStore returns an empty Store, which is safe for concurrent use.
func NewStore(shelf Shelf) *Store {
	return &Store{shelf: shelf, scripts: otter.Must(&otter.Options[string, *Script]{
		MaximumWeight: storeBytes,
		Weigher:       func(_ string, s *Script) uint32 { return uint32(len(s.Text)) + overheadBytes },
	})}
}

func shaOf(text []byte) string {
	sum := sha1.Sum(text)
	return hex.EncodeToString(sum[:])
}

// Load is SCRIPT LOAD.
func (s *Store) Load(ctx context.Context, layout *topology.Layout, text []byte) ([]byte, error) {
	if len(text) > maxBytes {
		return tooLong, nil
	}
	sha := shaOf(text)
	if err := s.shelf.Put(ctx, layout, sha, string(text)); err != nil {
		return nil, err
	}
	s.scripts.Set(sha, &Script{Text: string(text), seenAt: time.Now(), seenIn: layout.Epoch})
	return resp.Bulk(nil, sha), nil
}

// Exists reports whether EVALSHA would find a script on every shard.
func (s *Store) Exists(ctx context.Context, layout *topology.Layout, shaInAnyCase []byte) bool {
	sha := strings.ToLower(string(shaInAnyCase))
	known, _ := s.scripts.GetIfPresent(sha)
	if known == nil || !known.seenAt.IsZero() {
		known = s.review(ctx, layout, sha, known)
	}
	return known != nil && (!known.Adopted || s.shelf.Compiled(ctx, layout, sha).Lacks == 0)
}

// Empty is SCRIPT FLUSH. Other proxies forget what was loaded once they have reviewed it.
func (s *Store) Empty(ctx context.Context, layout *topology.Layout) error {
	defer s.scripts.InvalidateAll()
	return s.shelf.Empty(ctx, layout)
}

// Find returns the script that the first argument of EVAL or its like is or names, or else an error reply.
// Like Redis, it keeps one that EVAL brings.
func (s *Store) Find(ctx context.Context, layout *topology.Layout, use command.Use) (_ *Script, refusal []byte) {
	arg := use.Request.Args[1]
	if len(arg) > maxBytes {
		return nil, tooLong
	}
	if !strings.HasPrefix(use.Name, "evalsha") {
		sha := shaOf(arg)
		known, _ := s.scripts.GetIfPresent(sha)
		if known == nil || known.Adopted {
			known = &Script{Text: string(arg)}
			s.scripts.Set(sha, known)
		}
		return known, nil
	}

	sha := strings.ToLower(string(arg))
	known, _ := s.scripts.GetIfPresent(sha)
	if known == nil {
		known = s.review(ctx, layout, sha, nil)
	}
	if known == nil {
		return nil, Unknown
	}
	if !known.seenAt.IsZero() && time.Since(known.seenAt) > reviewAfter && known.reviewing.CompareAndSwap(false, true) {
		go s.review(ctx, layout, sha, known)
	}
	return known, nil
}

// review asks the shards for a script, gives it to those that lack it, and returns what is known of it now. before may be nil.
func (s *Store) review(ctx context.Context, layout *topology.Layout, sha string, before *Script) *Script {
	if len(sha) != 2*sha1.Size {
		return nil
	}
	found := s.shelf.Get(ctx, layout, sha)
	after := &Script{Text: found.Text, seenAt: time.Now(), seenIn: layout.Epoch}

	// That no shard has it means a SCRIPT FLUSH only if all have answered, and are the ones that had it.
	unsure := before != nil && (found.Lacks < len(layout.Nodes()) || before.seenIn != layout.Epoch)
	imported := layout.Target.Ring.Hashing().Hash != ring.Murmur3
	switch {
	case found.Has > 0:
	case unsure && !before.Adopted:
		after.Text = before.Text
	case imported && !ownscript.IsOwn(sha) && sha != shaOf(across.BorrowScript) && s.shelf.Compiled(ctx, layout, sha).Has > 0:
		after.Adopted = true
	default:
		s.scripts.Invalidate(sha)
		return nil
	}

	if found.Lacks > 0 && !after.Adopted {
		_ = s.shelf.Put(ctx, layout, sha, after.Text) // the next review tries again
	}
	s.scripts.Set(sha, after)
	return after
}
