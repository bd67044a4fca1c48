// Package provenance tells a database that has restarted, failed over or been restored from a clone of one that lives on.
//
// Both have the deployment's id and the addresses of its shards. But the shards of a clone keep getting heartbeats
// that the clone never wrote, and its services most likely reach it by other hosts. Read ear.go first, for the
// heartbeats, and then verdict.go. adoption.go is for a database that has a successor.
// Package service/admin/home carries the verdicts out.
package provenance

import (
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
)

const (
	// quietBeats is how many heartbeats must fail to come before the shards count as quiet.
	quietBeats = 3
	// lasting is how long another's heartbeats must go on before the database is a copy for good.
	lasting = time.Minute
)

// Sound is what an Ear has heard.
type Sound int

// The sounds.
const (
	NoAnswer  Sound = iota // no shard answers
	Listening              // no heartbeat has come, but it is too early to tell
	Quiet                  // none comes, or they have stopped
	Beating                // they come, or have until lately
	Lasting                // they have come for a minute
)

// Beats has the watermark of each shard that has answered.
type Beats map[topology.Node]watermark.Watermark

// Ear listens for heartbeats that this database has not written. The zero Ear has heard nothing.
type Ear struct {
	shards                map[topology.Node]stillness
	firstHeard, lastHeard time.Time
}

// stillness is a watermark, and when it was first seen.
type stillness struct {
	watermark watermark.Watermark
	since     time.Time
}

// Listen takes one look at the shards. heartbeat is the interval at which the original would write.
func (e *Ear) Listen(beats Beats, heartbeat time.Duration, now time.Time) Sound {
	if len(beats) == 0 {
		return NoAnswer
	}
	longestStill := e.note(beats, now)

	// The longer the heartbeats have gone on, the likelier a gap is only a restart of the original's invalidator.
	heardFor := e.lastHeard.Sub(e.firstHeard)
	needed := max(quietBeats*heartbeat, heardFor)
	switch {
	case heardFor >= lasting && e.lastHeard.Equal(now):
		return Lasting
	case !e.lastHeard.IsZero() && now.Sub(e.lastHeard) < min(needed, lasting+quietBeats*heartbeat):
		return Beating
	case longestStill < quietBeats*heartbeat:
		return Listening
	}
	return Quiet
}

// note records the watermarks, and returns the longest that any of them has stood still.
func (e *Ear) note(beats Beats, now time.Time) (longestStill time.Duration) {
	if e.shards == nil {
		e.shards = map[topology.Node]stillness{}
	}
	for n, latest := range beats {
		before, known := e.shards[n]
		if known && before.watermark == latest {
			longestStill = max(longestStill, now.Sub(before.since))
			continue
		}
		e.shards[n] = stillness{watermark: latest, since: now}
		if !known || latest.LSN == 0 { // a shard that has been emptied has had no heartbeat
			continue
		}
		e.lastHeard = now
		if e.firstHeard.IsZero() {
			e.firstHeard = now
		}
	}
	return longestStill
}
