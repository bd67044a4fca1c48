package keyspace

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/scan"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

const (
	// SCAN looks at no fewer keys than leastCount, since a shard also has those of other databases, and at no more than mostCount.
	leastCount = 100
	mostCount  = 100_000
	// maxPatternBytes bounds the work of matching one key.
	maxPatternBytes = 1024
	// maxListedBytes bounds the reply to KEYS.
	maxListedBytes = 128 << 20
	// mostCounted is the number of keys on the shards above which DBSIZE is an estimate.
	mostCounted = 2_000_000
)

var (
	errSyntax  = errors.New("syntax error")
	errTooMany = fmt.Errorf("the reply to KEYS may have at most %d MiB: use SCAN", maxListedBytes>>20)
)

// Scan is SCAN cursor [MATCH pattern] [COUNT count] [TYPE type].
func (v View) Scan(args [][]byte) ([]byte, error) {
	request, err := parseScan(args)
	if err != nil {
		return nil, err
	}
	keys, next, err := v.step(request.wanted, request.cursor, request.count)
	if err == nil && request.kind != nil {
		keys, err = v.ofType(keys, request.kind)
	}
	if err != nil {
		return nil, err
	}
	reply := resp.Bulk(resp.Array(nil, 2), strconv.FormatUint(next, 10))
	return resp.Strings(reply, v.keysOf(keys.names())), nil
}

type scanRequest struct {
	cursor uint64
	wanted selection
	count  int
	kind   []byte // nil for any
}

func parseScan(args [][]byte) (scanRequest, error) {
	cursor, err := strconv.ParseUint(string(args[1]), 10, 64)
	if err != nil {
		return scanRequest{}, errors.New("invalid cursor")
	}
	request := scanRequest{cursor: cursor, wanted: everyKey, count: leastCount}
	for option := range slices.Chunk(args[2:], 2) {
		switch {
		case len(option) < 2:
			err = errSyntax
		case command.Is(option[0], "match"):
			request.wanted, err = matching(option[1])
		case command.Is(option[0], "type"):
			request.kind = option[1]
		case command.Is(option[0], "count"):
			request.count, err = parseCount(option[1])
		default:
			err = errSyntax
		}
		if err != nil {
			return scanRequest{}, err
		}
	}
	return request, nil
}

func parseCount(text []byte) (int, error) {
	count, ok := resp.Number(text)
	switch {
	case !ok:
		return 0, errors.New("value is not an integer or out of range")
	case count < 1:
		return 0, errSyntax
	}
	return int(min(max(count, leastCount), mostCount)), nil
}

func matching(pattern []byte) (selection, error) {
	if len(pattern) > maxPatternBytes {
		return selection{}, fmt.Errorf("a pattern may have at most %d bytes", maxPatternBytes)
	}
	return selection{glob: scan.Glob(pattern)}, nil
}

func (v View) ofType(keys found, kind []byte) (picked found, _ error) {
	if command.Is(kind, "string") {
		picked.ofFamilies = keys.ofFamilies
	}
	replies, err := v.callEach(plainkeys.Reads, "TYPE", keys.plain)
	for i, reply := range replies {
		if command.Is(kind, string(resp.Text(reply))) {
			picked.plain = append(picked.plain, keys.plain[i])
		}
	}
	return picked, err
}

// callEach sends a command for each plain key, a few at a time, and returns the replies.
func (v View) callEach(effect plainkeys.Effect, verb string, names []string) (replies [][]byte, _ error) {
	for some := range slices.Chunk(names, shardconn.BatchKeys) {
		calls := make([]*plainkeys.Call, len(some))
		for i, name := range some {
			calls[i] = &plainkeys.Call{Keys: some[i : i+1], Effect: effect, Request: resp.NewRequest(verb, name).Raw, Count: 1}
		}
		v.Call(calls...)
		for _, call := range calls {
			if call.Err != nil {
				return nil, call.Err
			}
			if problem := batch.Problem(call); problem != nil {
				return nil, errors.New(string(resp.Text(problem)))
			}
			replies = append(replies, call.Reply)
		}
	}
	return replies, nil
}

// Keys is KEYS pattern.
func (v View) Keys(args [][]byte) ([]byte, error) {
	const framingBytes = 32 // about what a key costs beside its text
	wanted, err := matching(args[1])
	if err != nil {
		return nil, err
	}
	var names []string
	bytes := 0
	err = v.walkDistinct(wanted, func(name string) error {
		names = append(names, name)
		bytes += len(name) + framingBytes
		if bytes > maxListedBytes {
			return errTooMany
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return resp.Strings(nil, v.keysOf(names)), nil
}

// walkDistinct is walk that visits each key once. It tells keys apart by a hash of 128 bits, to bound its memory.
func (v View) walkDistinct(wanted selection, visit func(name string) error) error {
	waiting, cancel := context.WithTimeout(v.Ctx, walkTime)
	defer cancel()
	if err := v.Turns.Acquire(waiting, 1); err != nil {
		return fmt.Errorf("other clients' KEYS and DBSIZE have taken all turns: %w", err)
	}
	defer v.Turns.Release(1)

	seeds := [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}
	seen := map[[2]uint64]struct{}{}
	return v.walk(wanted, func(keys found) error {
		for _, name := range keys.names() {
			hash := [2]uint64{maphash.String(seeds[0], name), maphash.String(seeds[1], name)}
			if _, again := seen[hash]; again {
				continue
			}
			seen[hash] = struct{}{}
			if err := visit(name); err != nil {
				return err
			}
		}
		return nil
	})
}

// Size is DBSIZE.
func (v View) Size([][]byte) ([]byte, error) {
	state := v.Reader.Fresh(v.Ctx)
	census := TakeCensus(v.Ctx, v.Reader, v.User)
	if census.Keys > mostCounted && census.Shards == len(state.Nodes()) {
		return resp.Int(nil, census.Databases[v.Database].Keys), nil
	}
	var count int64
	err := v.walkDistinct(everyKey, func(string) error {
		count++
		return nil
	})
	return resp.Int(nil, count), err
}

// RandomKey is RANDOMKEY. It scans from a place that is picked at random, and then from the start.
func (v View) RandomKey([][]byte) ([]byte, error) {
	tour, err := v.tour(v.Reader.Fresh(v.Ctx))
	if err != nil {
		return nil, err
	}
	somewhere := scan.Place{Stop: rand.IntN(len(tour.Stops)), Cursor: rand.Uint64N(1 << 30)}
	keys, _, err := v.step(everyKey, tour.Cursor(somewhere), leastCount)

	errFound := errors.New("a key has been found")
	if err == nil && len(keys.names()) == 0 {
		err = v.walk(everyKey, func(some found) error {
			keys = some
			if len(some.names()) > 0 {
				return errFound
			}
			return nil
		})
	}
	if err != nil && !errors.Is(err, errFound) {
		return nil, err
	}
	candidates := v.keysOf(keys.names())
	if len(candidates) == 0 {
		return v.Version.Null(nil), nil
	}
	return resp.Bulk(nil, candidates[rand.IntN(len(candidates))]), nil
}

// Flush is FLUSHDB or FLUSHALL, with or without ASYNC. Each plain key is deleted as by DEL, after which no move can bring it back.
func (v View) Flush(args [][]byte) ([]byte, error) {
	if len(args) > 2 || len(args) == 2 && !command.Is(args[1], "sync", "async") {
		return nil, errSyntax
	}
	wanted := selection{glob: "*", everyDatabase: command.Is(args[0], "flushall")}
	var whole []string // the families that are all the user's
	for _, f := range v.Reader.Fresh(v.Ctx).Config.Families.All() {
		if (v.Database == 0 || wanted.everyDatabase) && v.User.Covers(f.Pattern.Prefix()) {
			whole = append(whole, f.Name)
		}
	}

	err := v.walk(wanted, func(keys found) error {
		if _, err := v.callEach(plainkeys.Deletes, "UNLINK", keys.plain); err != nil {
			return err
		}
		isOfWhole := func(key string) bool { return slices.Contains(whole, v.Reader.State().FamilyOf(key)) }
		for some := range slices.Chunk(slices.DeleteFunc(keys.ofFamilies, isOfWhole), family.MaxKeys) {
			if err := v.Reader.Invalidate(v.Ctx, some...); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("some keys may be left: %w", err)
	}
	if len(whole) > 0 {
		if err := v.Reader.InvalidateFamily(v.Ctx, whole...); err != nil {
			return nil, fmt.Errorf("the plain keys are gone, but the families may not have been flushed yet: %w", err)
		}
	}
	return []byte(resp.OK), nil
}
