package scan

// A cursor has, from its lowest bit up, most of the server's own cursor, the tour's id, the stop, and the rest of the
// server's cursor. That rest is 0 unless a server has a billion keys, so clients whose numbers have 53 bits can hold it.
const (
	lowBits  = 30
	idBits   = 12
	stopBits = 11

	idShift   = lowBits
	stopShift = idShift + idBits
	highShift = stopShift + stopBits

	maxStops = 1 << stopBits
)

// Place is how far a scan has come in a Tour. The zero Place is the start.
type Place struct {
	Stop int
	// Cursor is the server's own.
	Cursor uint64
}

// Resume returns the place that a cursor stands for. It needs no memory of the scan, so any proxy can go on with it.
func (t Tour) Resume(cursor uint64) Place {
	field := func(shift, bits int) uint64 { return cursor >> shift & (1<<bits - 1) }
	place := Place{Stop: int(field(stopShift, stopBits)), Cursor: cursor>>highShift<<lowBits | field(0, lowBits)}

	// Rule scan-restarts: a cursor from another epoch starts the scan again. Without it: the first shard is scanned; a
	// move takes a key there from the second; the scan goes on with the second, which no longer has it.
	if field(idShift, idBits) != t.id || place.Stop >= len(t.Stops) {
		return Place{}
	}
	return place
}

// After returns the place that follows a page, given the server's next cursor.
func (p Place) After(next uint64) Place {
	if next == 0 {
		return Place{Stop: p.Stop + 1}
	}
	return Place{Stop: p.Stop, Cursor: next}
}

// Over reports whether a place is past the last stop.
func (t Tour) Over(p Place) bool { return p.Stop >= len(t.Stops) }

// Cursor is the reverse of Resume. It is 0 only when the scan is over.
func (t Tour) Cursor(p Place) uint64 {
	if t.Over(p) {
		return 0
	}
	return p.Cursor>>lowBits<<highShift | uint64(p.Stop)<<stopShift | t.id<<idShift | p.Cursor&(1<<lowBits-1)
}
