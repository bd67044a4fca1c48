// Package flushes models a flush that is recorded at once and scrubbed later, by the rules in docs/promise.md.
//
// It has one key on one shard, two writes that are each followed by a flush, a filler, a scrub, a client that
// follows the feed, eviction, and a marker that is lost and written again. The promise is that once
// the client's Sync has passed a flush, it is served no value from before that flush's write.
//
// The model leaves out moves, a second family, replicas and epochs.
package flushes

import "github.com/stokercache/stoker/internal/core/model"

// Rule is one rule of the protocol, under its name in docs/promise.md.
type Rule string

// The rules.
const (
	FlushedIsMissing     Rule = "flushed-is-missing"
	FlushEmptiesFresh    Rule = "flush-empties-fresh"
	WholePass            Rule = "whole-pass"
	CheckedWhileFlushing Rule = "checked-while-flushing"
	MarkerAfterFlushes   Rule = "marker-after-flushes"
)

// writes bounds the history. A value is the number of the write that it was read after, from 1.
const writes = 2

type state struct {
	version int8 // of the row

	// The shard.
	value     int8 // 0 for none
	leased    bool
	fresh     bool // the key is in the set
	record    int8 // the token of the flush on record, or 0
	noMarker  bool
	flushedTo int8 // the last version whose flush the shard has taken

	loaded int8 // by the filler, which is idle at 0 and has only its lease at -1

	pass       int8 // the token that the scrub began with, or 0
	passHasKey bool // it has yet to come to the key

	// The leader's sighting.
	sawRecord  bool
	sawFlushes int8

	// The client. It checks its reads if its feed is broken, or has last told of a flush.
	following   bool
	heardRecord bool
	syncedTo    int8
}

// Check explores every history. without is the rule to leave out, or empty.
func Check(without Rule) model.Result {
	return model.Explore(protocol{without: without}, state{version: 1, flushedTo: 1, sawFlushes: 1})
}

// protocol is the model.System.
type protocol struct{ without Rule }

type step string

func (s step) String() string { return string(s) }

type visitor = func(state, step)

func (p protocol) follows(rule Rule) bool { return p.without != rule }

func (p protocol) isFlushed(s state) bool { return s.record != 0 && !s.fresh }

// Wrong reports whether the client's next read would give a value that its Sync has ruled out.
func (p protocol) Wrong(now state) bool {
	checks := !now.following || now.heardRecord && p.follows(CheckedWhileFlushing)
	refused := checks && (now.noMarker || p.isFlushed(now) && p.follows(FlushedIsMissing))
	return now.value != 0 && now.value < now.syncedTo && !refused
}

// Next lets each actor take one step.
func (p protocol) Next(now state, visit visitor) {
	p.writeSteps(now, visit)
	p.fillerSteps(now, visit)
	p.scrubSteps(now, visit)
	p.leaderSteps(now, visit)
	clientSteps(now, visit)
	evictionSteps(now, visit)
}

func (p protocol) writeSteps(now state, visit visitor) {
	if now.version <= writes {
		next := now
		next.version++
		visit(next, "the row changes")
	}
	if now.flushedTo < now.version && !now.noMarker {
		now.flushedTo = now.version
		now.record = now.version
		now.fresh = now.fresh && !p.follows(FlushEmptiesFresh)
		visit(now, "the shard records a flush")
	}
}

func (p protocol) fillerSteps(now state, visit visitor) {
	switch {
	case now.loaded == 0 && !now.noMarker && (now.value == 0 || p.isFlushed(now)):
		now.value = 0
		now.leased = true
		now.fresh = now.fresh || now.record != 0
		now.loaded = -1
		visit(now, "the filler leases the key")
	case now.loaded == -1:
		now.loaded = now.version
		visit(now, "the filler reads the row")
	case now.loaded > 0:
		if now.leased && !now.noMarker {
			now.value = now.loaded
		}
		now.leased = false
		now.loaded = 0
		visit(now, "the filler offers its value")
	}
}

func (p protocol) scrubSteps(now state, visit visitor) {
	switch {
	case now.noMarker:
		now.pass = 0
		now.passHasKey = false
		visit(now, "the scrub fails")
	case now.pass == 0:
		now.pass = now.record
		now.passHasKey = now.record != 0
		visit(now, "a pass begins")
	case now.passHasKey:
		if p.isFlushed(now) {
			now.value = 0
			now.leased = false
		}
		now.passHasKey = false
		visit(now, "the pass comes to the key")
	default:
		if now.record == now.pass || !p.follows(WholePass) {
			now.record = 0
			now.fresh = false
		}
		now.pass = 0
		visit(now, "the pass ends")
	}
}

func (p protocol) leaderSteps(now state, visit visitor) {
	if !now.noMarker {
		now.sawRecord = now.record != 0
		now.sawFlushes = now.flushedTo
		visit(now, "the leader visits")
		return
	}
	mayHaveHadRecord := now.sawRecord || now.sawFlushes != now.flushedTo
	if mayHaveHadRecord && p.follows(MarkerAfterFlushes) {
		now.value = 0
		now.leased = false
	}
	// The new term ends the subscription, and any pass.
	now.noMarker = false
	now.following = false
	now.pass = 0
	now.passHasKey = false
	visit(now, "the leader writes the marker again")
}

// clientSteps lets the feed lag: it catches up in one step, along with the watermark behind its notices.
func clientSteps(now state, visit visitor) {
	broken := now
	broken.following = false
	visit(broken, "the feed breaks")
	if !now.noMarker {
		now.following = true
		now.heardRecord = now.record != 0
		now.syncedTo = now.flushedTo
		visit(now, "the client hears the feed, and its Sync returns")
	}
}

func evictionSteps(now state, visit visitor) {
	key, set, marker := now, now, now
	key.value = 0
	key.leased = false
	visit(key, "the key is evicted")
	set.fresh = false
	visit(set, "the set is evicted")
	marker.noMarker = true
	marker.record = 0
	visit(marker, "the marker is evicted")
}
