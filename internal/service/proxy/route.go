package proxy

import (
	"slices"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

var crossSlot = resp.Error("CROSSSLOT these keys do not share a hash tag, so they could lie on different shards: " +
	"name them like {user:1}:a and {user:1}:b")

// effects says a command's effect in the terms of a call.
var effects = [...]plainkeys.Effect{command.Reads: plainkeys.Reads, command.Writes: plainkeys.Writes, command.Deletes: plainkeys.Deletes}

// route adds a command that has keys to the batch.
func (s *session) route(cmd *command.Command, request resp.Request) {
	// A GET of a family's key is the commonest command, and a hit in L1 needs none of the steps below.
	if cmd.Name == "get" {
		if piece, ok := s.readPiece(string(request.Args[1])); ok {
			s.batch.Add(piece)
			return
		}
	}

	keys, err := cmd.Keys(request.Args)
	if err != nil {
		s.answer(batch.Failure(err))
		return
	}
	key, matching := firstFamilyKey(s.state(), keys)
	switch {
	case cmd.LacksValue(len(request.Args)):
		s.answer(wrongArity(cmd.Name))
	case matching == nil:
		s.routePlain(cmd, request, keys)
	case cmd.IsSet():
		s.answer(s.setFamilyKey(cmd, request.Args))
	case cmd.Merge == command.List || cmd.Merge == command.Sum:
		s.split(cmd, request, keys)
	default:
		s.answer(resp.Error("ERR %.100q is a key of family %s, which takes only GET, MGET, EXISTS, TOUCH, DEL and UNLINK, "+
			"and SET if the application fills it", key, matching.Name))
	}
}

// routePlain adds a command that has only plain keys. It stays in one piece if it can.
func (s *session) routePlain(cmd *command.Command, request resp.Request, keys []string) {
	together := s.together(keys...)
	// A call that deletes may have only one key: see plainkeys.Deletes.
	deletesSeveral := cmd.Effect == command.Deletes && len(keys) > 1
	if cmd.Merge != command.Whole && (!together || deletesSeveral) {
		s.split(cmd, request, keys)
		return
	}
	if !together {
		s.answer(crossSlot)
		return
	}

	rewritten, refusal := s.scripts.Rewrite(cmd, request)
	if refusal != nil {
		s.answer(refusal)
		return
	}
	s.batch.Add(callPiece(cmd, keys, rewritten))
}

// split adds a command with a piece for each key. The family keys of a DEL get none: they are invalidated at once,
// and each counts as deleted.
func (s *session) split(cmd *command.Command, request resp.Request, keys []string) {
	var (
		pieces       []batch.Piece
		toInvalidate []string
	)
	for i, key := range keys {
		matching, _ := s.state().Config.Families.Of(key)
		switch {
		case matching == nil:
			single := resp.NewRequest(cmd.ForKey(request.Args, i)...)
			pieces = append(pieces, callPiece(cmd, keys[i:i+1], single.Raw))
		case cmd.Effect == command.Deletes:
			toInvalidate = append(toInvalidate, key)
		default:
			piece, _ := s.readPiece(key)
			pieces = append(pieces, piece)
		}
	}

	if len(toInvalidate) > 0 {
		s.runBatch()
		if err := s.reader.Invalidate(s.ctx, toInvalidate...); err != nil {
			s.answer(failuref("%s", s.options.Program.Reword(err.Error())))
			return
		}
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(toInvalidate)))
	s.batch.AddSplit(cmd.Merge, len(distinct), pieces)
}

func callPiece(cmd *command.Command, keys []string, request []byte) batch.Piece {
	return batch.Piece{Call: &plainkeys.Call{Keys: keys, Effect: effects[cmd.Effect], Request: request, Count: 1}}
}

// readPiece returns the piece that reads a family's key. It reports false for a plain key.
func (s *session) readPiece(key string) (batch.Piece, bool) {
	// What L1 has is a family's, except while it has yet to drop a family that has gone.
	if s.reader.Adopting() && reader.Matched(s.state(), key) == nil {
		return batch.Piece{}, false
	}
	if state, value := s.reader.FromL1(s.ctx, key, nil); state != keystate.Missing {
		return batch.Piece{Entry: keystate.Entry{State: state, Value: value}}, true
	}
	want := reader.Matched(s.state(), key)
	return batch.Piece{Want: want}, want != nil
}

// setFamilyKey stores a value that the application has computed, and returns the reply.
func (s *session) setFamilyKey(cmd *command.Command, args [][]byte) []byte {
	s.runBatch()
	set, err := cmd.ParseSet(args)
	if err != nil {
		return batch.Failure(err)
	}
	stored, err := s.reader.Set(s.ctx, set.Key, set.Value, set.TTL, set.IfMissing)
	if err != nil {
		return batch.Failure(err)
	}
	if !stored {
		return s.version.Null(nil)
	}
	return okReply
}

// firstFamilyKey returns the first of keys that a family matches, and that family. It is nil if all are plain.
func firstFamilyKey(state *deployment.State, keys []string) (string, *family.Family) {
	for _, key := range keys {
		if matching, _ := state.Config.Families.Of(key); matching != nil {
			return key, matching
		}
	}
	return "", nil
}

// together reports whether the keys have one hash tag, so that no resize can part them.
func (s *session) together(keys ...string) bool {
	ring := s.state().Target.Ring
	if len(keys) < 2 {
		return true
	}
	tag := ring.Tag(keys[0])
	return !slices.ContainsFunc(keys[1:], func(key string) bool { return ring.Tag(key) != tag })
}
