package access

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"regexp"
)

// Level is what a route needs, or a caller has.
type Level int

// The levels of access. Each includes those before it.
const (
	nobody Level = iota
	// View is that of the view token: it may watch the service, but neither change it nor read its data.
	View
	// Full is that of the admin token, and of every caller if there are no tokens.
	Full
)

// UserHeader is whom a caller says that it acts for. Only its token or certificate is checked.
const UserHeader = "Stoker-User"

// notInName keeps that name from imitating the part that is checked.
var notInName = regexp.MustCompile(`[^\pL\pN._@-]`)

// Caller is who has made a request.
type Caller struct {
	// Name is for the record, as in "ann at 10.0.0.7 (admin token)".
	Name  string
	Level Level
}

type callerKey struct{}

// CallerOf returns the caller of a request that a Guard has let through. That of any other has no access.
func CallerOf(r *http.Request) Caller {
	caller, _ := r.Context().Value(callerKey{}).(Caller)
	return caller
}

// callerName puts what the caller says of itself first, and what has been checked in brackets.
func callerName(r *http.Request, token string) string {
	checked := token
	if hasCertificate(r) {
		checked += ", certificate " + r.TLS.VerifiedChains[0][0].Subject.String()
	}
	user := notInName.ReplaceAllString(cmp.Or(r.Header.Get(UserHeader), "someone"), "_")
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	return fmt.Sprintf("%.64s at %s (%s)", user, host, checked)
}

// hasCertificate reports whether the listener has verified a certificate of the caller.
func hasCertificate(r *http.Request) bool { return r.TLS != nil && len(r.TLS.VerifiedChains) > 0 }
