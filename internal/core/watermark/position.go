package watermark

import "time"

// Position is the place of a note in the WAL.
type Position struct {
	LSN uint64
	// ServerStarted is when the Postgres server that wrote the note was started, or when it wrote the note if its clock
	// has stepped back to before that.
	ServerStarted time.Time
}

// Reached reports whether w covers every commit made before the note was written. A
// watermark from before Postgres started does not count: a restore may have set the WAL back.
func (p Position) Reached(w Watermark) bool {
	return w.LSN >= p.LSN && w.Time.UnixMilli() >= p.ServerStarted.UnixMilli()
}
