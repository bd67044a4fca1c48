package trust

import "strings"

// Intact reports whether an untrusted server has missed nothing. That is so for the marked process
// itself, if it has never been a replica: a primary changes its Server when it gets its first replica.
func (r Report) Intact(want Identity) bool {
	sameProcess := strings.HasPrefix(r.MarkedServer, r.RunID)
	return r.Identity == want.Name() && sameProcess && !r.WasReplica
}
