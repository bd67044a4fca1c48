package proxy

import (
	"errors"
	"slices"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/across"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/service/proxy/familykeys"
	"github.com/stokercache/stoker/internal/service/proxy/plan"
	"github.com/stokercache/stoker/internal/service/proxy/script"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

// effects says a command's effect in the terms of a call.
var effects = [...]plainkeys.Effect{command.Reads: plainkeys.Reads, command.Writes: plainkeys.Writes, command.Deletes: plainkeys.Deletes}

// route adds a command that has keys to the batch.
func (s *session) route(cmd *command.Command, request resp.Request) {
	// A GET of a family's key is the commonest command, and a hit in L1 needs none of the steps below.
	if cmd.Name == "get" && s.database == 0 && s.user.Unlimited() {
		if piece, ok := s.readPiece(string(request.Args[1]), batch.Value); ok {
			s.batch.Add(piece)
			return
		}
	}

	use, way, refusal := s.planner().Plan(cmd, request)
	switch {
	case refusal != nil:
		s.answer(refusal)
	case way == plan.Whole && cmd.IsScript():
		s.addScript(use)
	case way == plan.Whole:
		piece := s.callPiece(cmd, use.Names, use.Request.Raw)
		piece.Restate = use.Restatement()
		s.batch.Add(piece)
	case way == plan.ReadFamily:
		piece, _ := s.readPiece(use.Names[0], plan.AspectOf(cmd))
		s.batch.Add(piece)
	case way == plan.Split:
		s.split(use)
	case way == plan.WriteFamily && cmd.Merge != command.Whole:
		s.splitWrite(use)
	case way == plan.WriteFamily:
		s.beforeStep()
		s.answer(s.replyOrFailure(s.familyWriter().Run(use)))
	default:
		s.beforeStep()
		s.noteUse(cmd, use.Names)
		s.answer(across.Runner{Layout: s.state().Layout, Version: s.version, Call: s.call}.Run(use))
	}
}

func (s *session) planner() plan.Planner {
	return plan.Planner{State: s.state(), User: s.user, Database: s.database}
}

func (s *session) familyWriter() familykeys.Writer {
	return familykeys.Writer{Ctx: s.ctx, Reader: s.reader, Version: s.version}
}

func (s *session) replyOrFailure(reply []byte, err error) []byte {
	if err != nil {
		return batch.Failure(errors.New(s.options.Program.Reword(err.Error())))
	}
	return reply
}

// addScript adds EVAL or its like.
func (s *session) addScript(use command.Use) {
	layout := s.state().Layout
	found, refusal := s.scripts.Find(s.ctx, layout, use)
	if refusal == nil && found.Adopted && (s.database != 0 || !s.user.Unlimited()) {
		refusal = script.Unknown // no guard would keep it to the client's keys
	}
	if refusal != nil {
		s.answer(refusal)
		return
	}

	together := found.Together(layout.Target.Ring, use)
	if together != "" && (!s.user.Covers(together) || !s.replaying.admits(layout, together)) {
		together = ""
	}
	piece := s.callPiece(use.Command, use.Names, found.Request(use, s.database, together))
	piece.Call.Added = len(piece.Call.Request) - len(use.Request.Raw)
	if together != "" {
		piece.Call.Prefixes = []string{s.database.Name(together)}
	}
	if together != "" && use.Effect == command.Reads && s.tracks(together) {
		s.tracking.ReadsUnknown()
	}
	s.batch.Add(piece)
}

// split adds a command with a piece for each key.
func (s *session) split(use command.Use) {
	pieces := make([]batch.Piece, len(use.Names))
	for i, name := range use.Names {
		var ofFamily bool
		if use.Effect == command.Reads {
			pieces[i], ofFamily = s.readPiece(name, batch.Value)
		}
		if !ofFamily {
			pieces[i] = s.keyPiece(use, i)
		}
	}
	s.batch.AddSplit(use.Merge, 0, pieces)
}

// splitWrite is split for a DEL or an MSET that has family keys. Those are written at once, and the plain ones only if that succeeds.
func (s *session) splitWrite(use command.Use) {
	state := s.state()
	ofFamily := func(name string) bool { return state.Config.Families.NameOf(name) != "" }
	s.beforeStep()
	s.batchState = state

	var (
		deleted int
		err     error
	)
	if use.Effect == command.Deletes {
		isPlain := func(name string) bool { return !ofFamily(name) }
		deleted, err = s.familyWriter().Delete(state, slices.DeleteFunc(slices.Clone(use.Names), isPlain))
	}
	for i, name := range use.Names {
		if use.Effect == command.Writes && ofFamily(name) && err == nil {
			err = s.familyWriter().Set(name, use.Request.Args[use.Places[i]+1])
		}
	}
	if err != nil {
		s.answer(s.replyOrFailure(nil, err))
		return
	}

	var pieces []batch.Piece
	for i, name := range use.Names {
		if !ofFamily(name) {
			pieces = append(pieces, s.keyPiece(use, i))
		}
	}
	s.batch.AddSplit(use.Merge, deleted, pieces)
}

// keyPiece returns the piece for the i-th key of a command that is split.
func (s *session) keyPiece(use command.Use, i int) batch.Piece {
	return s.callPiece(use.Command, use.Names[i:i+1], resp.NewRequest(use.ForKey(use.Request.Args, i)...).Raw)
}

func (s *session) callPiece(cmd *command.Command, names []string, request []byte) batch.Piece {
	s.noteUse(cmd, names)
	call := &plainkeys.Call{Keys: names, Effect: effects[cmd.Effect], Request: request, Count: 1}
	s.replaying.include(call)
	return batch.Piece{Call: call}
}

// noteUse is told of plain keys before a command on them runs.
func (s *session) noteUse(cmd *command.Command, names []string) {
	for _, name := range names {
		if (cmd.Effect == command.Reads || cmd.IsScript()) && s.tracks(name) {
			s.tracking.ReadsPlain(s.state(), name)
		}
	}
}

// readPiece returns the piece that reads a family's key. It reports false for a plain key.
func (s *session) readPiece(key string, aspect batch.Aspect) (batch.Piece, bool) {
	tracked := s.tracks(key)
	timed := tracked || aspect == batch.Seconds || aspect == batch.Milliseconds

	// What L1 has is a family's, except while it has yet to drop a family that has gone.
	if s.reader.Feeds().Adopting() && reader.Matched(s.state(), key) == nil {
		return batch.Piece{}, false
	}
	if !timed {
		if state, value := s.reader.FromL1(s.ctx, key, nil); state != keystate.Missing {
			return batch.Piece{Entry: keystate.Entry{State: state, Value: value}, Aspect: aspect}, true
		}
	}

	want := reader.Matched(s.state(), key)
	if want == nil {
		return batch.Piece{}, false
	}
	want.Timed = timed
	if tracked {
		s.tracking.ReadsFamily(s.state(), want)
	}
	return batch.Piece{Want: want, Aspect: aspect}, true
}
