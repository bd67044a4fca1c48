package trust

import "strings"

// Intact reports whether an untrusted server has missed nothing. That is so for the marked process
// itself, if it has never been a replica: a primary changes its Server when it gets its first replica.
func (r Report) Intact(want Identity) bool {
	sameProcess := strings.HasPrefix(r.MarkedServer, r.RunID)
	return r.Identity == want.Name() && sameProcess && !r.WasReplica
}

// Suspects returns a test for the keys that a server must lose when it catches up, besides those
// that were cleared by name. It returns nil if there can be none, which spares a scan of the server.
//
// flushed matches the keys of families that were flushed meanwhile, and is nil if none was. leased matches the
// keys that only a fill stores. Nothing says which of the other keys have changed, so they all go.
func (r Report) Suspects(flushed, leased func(key string) bool) func(key string) bool {
	if flushed == nil && !r.Unleased {
		return nil
	}
	return func(key string) bool {
		if flushed != nil && flushed(key) {
			return true
		}
		return r.Unleased && !leased(key)
	}
}
