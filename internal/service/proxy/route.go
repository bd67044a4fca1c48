package proxy

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/cachepath/reader"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

var crossSlot = resp.Error("CROSSSLOT these keys do not share a hash tag, so they could lie on different shards: name them like {user:1}:a and {user:1}:b")

// firstClaimed returns the first of keys that a family claims.
func firstClaimed(state *deployment.State, keys []string) (string, *family.Family) {
	for _, key := range keys {
		if f, _ := state.Config.Families.Of(key); f != nil {
			return key, f
		}
	}
	return "", nil
}

// route adds a command that has keys to the batch.
func (s *session) route(c *command, r resp.Request) {
	if c.name == "get" && s.get(string(r.Args[1])) {
		return
	}
	keys, err := c.keys.of(r.Args)
	if err != nil {
		s.answer(failure(err))
		return
	}
	switch key, f := firstClaimed(s.state(), keys); {
	case c.keys.step == 2 && len(r.Args)%2 == 0:
		s.answer(wrongArity(c.name))
	case f != nil && (c.name == "set" || c.name == "setex" || c.name == "psetex"):
		s.set(c, r.Args)
	case f != nil && (c.merge == whole || c.merge == allOK):
		s.answer(resp.Error("ERR %.100q is a key of family %s, which takes only GET, MGET, EXISTS, TOUCH, DEL and UNLINK, and SET if the application fills it", key, f.Name))
	case c.merge != whole && (f != nil || !s.together(keys...) || c.effect == deletes && len(keys) > 1):
		s.split(c, r, keys)
	case !s.together(keys...):
		s.answer(crossSlot)
	default:
		request, refusal := s.scripts.rewrite(c, r)
		if refusal != nil {
			s.answer(refusal)
			return
		}
		s.batch.add(slot{}, piece{call: &shards.Call{Keys: keys, Effect: c.effect, Request: request, Count: 1}})
	}
}

// split makes a piece of each key.
func (s *session) split(c *command, r resp.Request, keys []string) {
	var (
		pieces  []piece
		claimed []string
	)
	for i, key := range keys {
		switch f, _ := s.state().Config.Families.Of(key); {
		case f == nil:
			request := resp.NewRequest(slices.Concat(r.Args[:1], r.Args[1+i*c.keys.step:][:c.keys.step])...)
			pieces = append(pieces, piece{call: &shards.Call{Keys: keys[i : i+1], Effect: c.effect, Request: request.Raw, Count: 1}})
		case c.effect == deletes:
			claimed = append(claimed, key)
		default:
			p, _ := s.read(key)
			pieces = append(pieces, p)
		}
	}
	if len(claimed) > 0 {
		s.flush()
		if err := s.reader.Invalidate(s.ctx, claimed...); err != nil {
			s.answer(failure(err))
			return
		}
	}
	s.batch.add(slot{merge: c.merge, count: int64(len(slices.Compact(slices.Sorted(slices.Values(claimed)))))}, pieces...)
}

// get adds a GET to the batch, if its key is a family's.
func (s *session) get(key string) bool {
	p, claimed := s.read(key)
	if claimed {
		s.batch.add(slot{}, p)
	}
	return claimed
}

// read returns the piece that reads a key, if a family claims that.
func (s *session) read(key string) (_ piece, claimed bool) {
	// What L1 has is a family's, except while it has yet to drop a family that has gone.
	if s.reader.Adopting() && reader.Claimed(s.state(), key) == nil {
		return piece{}, false
	}
	if state, value := s.reader.FromL1(s.ctx, key, nil); state != keystate.Missing {
		return piece{entry: keystate.Entry{State: state, Value: value}}, true
	}
	w := reader.Claimed(s.state(), key)
	return piece{want: w}, w != nil
}

// set stores the value of a family's key.
func (s *session) set(c *command, args [][]byte) {
	value, options := args[2], args[3:]
	if c.name != "set" {
		value, options = args[3], [][]byte{[]byte(map[string]string{"setex": "ex", "psetex": "px"}[c.name]), args[2]}
	}
	ttl, ifMissing, err := setOptions(options)
	stored := false
	if s.flush(); err == nil {
		stored, err = s.reader.Set(s.ctx, string(args[1]), value, ttl, ifMissing)
	}
	switch {
	case err != nil:
		s.answer(failure(err))
	case stored:
		s.answer(okReply)
	default:
		s.answer(s.version.Null(nil))
	}
}

func setOptions(options [][]byte) (ttl time.Duration, ifMissing bool, _ error) {
	for i := 0; i < len(options); i++ {
		switch {
		case is(options[i], "nx"):
			ifMissing = true
		case is(options[i], "ex", "px") && i+1 < len(options) && ttl == 0:
			unit := time.Millisecond
			if is(options[i], "ex") {
				unit = time.Second
			}
			i++
			n, ok := resp.Number(options[i])
			if !ok || n <= 0 {
				return 0, false, errors.New("invalid expire time in 'set' command")
			}
			ttl = time.Duration(min(n, int64(1<<62/unit))) * unit
		default:
			return 0, false, fmt.Errorf("SET of a family's key takes only EX, PX and NX, not '%.32s'", options[i])
		}
	}
	return ttl, ifMissing, nil
}

func (s *session) sync([][]byte) []byte {
	s.flush()
	if err := s.reader.Sync(s.ctx); err != nil {
		return failure(err)
	}
	return okReply
}
