package access

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// Level is what a route needs, or a caller has.
type Level int

// The levels of access.
const (
	nobody Level = iota
	// View sees the state of the cache and the names of hot keys, but no value.
	View
	Full
)

// UserHeader is whom a caller says that it acts for. Only its token or certificate is checked.
const UserHeader = "Stoker-User"

// notInName keeps that name from imitating the part that is checked.
var notInName = regexp.MustCompile(`[^\pL\pN._@-]`)

// Guard says who may call.
type Guard struct {
	AdminToken, ViewToken string
	// Certified demands a client certificate that the listener has verified, as well as any token.
	Certified bool
	// AnyHost lets callers with no credentials use any name for the service.
	AnyHost bool
	// Rejected, if not nil, is told of each request that is turned away.
	Rejected func(from, why string)
}

// Open reports whether a caller needs no credentials.
func (g Guard) Open() bool { return g.AdminToken == "" && g.ViewToken == "" && !g.Certified }

type Caller struct {
	Name  string
	Level Level
}

type callerKey struct{}

func CallerOf(r *http.Request) Caller {
	c, _ := r.Context().Value(callerKey{}).(Caller)
	return c
}

func same(given, want string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(want))
	return want != "" && subtle.ConstantTimeCompare(a[:], b[:]) == 1
}

// Wrap lets through the callers that may at least View. A browser sends a certificate, or reaches
// loopback, whichever site tells it to, so requests from other sites are refused first.
func (g Guard) Wrap(next http.Handler) http.Handler {
	sameOrigin := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c, certified := g.identify(r), r.TLS != nil && len(r.TLS.VerifiedChains) > 0
		reject := func(status int, why string) {
			refuse(w, status, why)
			if g.Rejected != nil {
				g.Rejected(r.RemoteAddr, why)
			}
		}
		site := r.Header.Get("Sec-Fetch-Site")
		switch {
		case site == "cross-site" || site == "same-site" || sameOrigin.Check(r) != nil:
			reject(http.StatusForbidden, "the API answers no request that another site makes")
		case g.Open() && !g.AnyHost && !isLoopback(r.Host):
			reject(http.StatusForbidden, "without STOKER_ADMIN_TOKEN, the API answers only requests to a loopback address")
		case g.Certified && !certified:
			reject(http.StatusForbidden, "the service wants a client certificate: set STOKER_ADMIN_CERT and STOKER_ADMIN_KEY")
		case c.Level == nobody:
			w.Header().Set("WWW-Authenticate", "Bearer")
			reject(http.StatusUnauthorized, "the bearer token is missing or wrong: set STOKER_ADMIN_TOKEN to one that the service has")
		default:
			if certified {
				c.Name += ", certificate " + r.TLS.VerifiedChains[0][0].Subject.String()
			}
			host, _, _ := net.SplitHostPort(r.RemoteAddr)
			c.Name = fmt.Sprintf("%.64s at %s (%s)", notInName.ReplaceAllString(cmp.Or(r.Header.Get(UserHeader), "someone"), "_"), host, c.Name)
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, c)))
		}
	})
}

func (g Guard) identify(r *http.Request) Caller {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	switch {
	case g.AdminToken == "" && g.ViewToken == "":
		return Caller{"no token", Full}
	case !strings.EqualFold(scheme, "Bearer"):
	case same(given, g.ViewToken):
		return Caller{"view token", View}
	case same(given, g.AdminToken):
		return Caller{"admin token", Full}
	}
	return Caller{}
}

// refuse replies in the form of the admin API's errors.
func refuse(w http.ResponseWriter, status int, why string) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	body := struct {
		Error string `json:"error"`
	}{why}
	_ = json.NewEncoder(w).Encode(body) // the caller has gone
}

func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}
