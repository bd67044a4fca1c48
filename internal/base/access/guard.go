package access

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"net"
	"net/http"
	"net/url"
	"strings"
)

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

// Wrap lets through the callers that may at least View. A browser sends a certificate, or reaches
// loopback, whichever site tells it to, so requests from other sites are refused first.
func (g Guard) Wrap(next http.Handler) http.Handler {
	sameOrigin := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The library's check lets every GET pass, so the header is read here too.
		site := r.Header.Get("Sec-Fetch-Site")
		fromAnotherSite := site == "cross-site" || site == "same-site" || sameOrigin.Check(r) != nil
		level, token := g.identify(r)

		switch {
		case fromAnotherSite:
			g.reject(w, r, http.StatusForbidden, "the API answers no request that another site makes")
		case g.Open() && !g.AnyHost && !isLoopback(r.Host):
			// A site can point its own name at 127.0.0.1, and then its requests have the same origin.
			g.reject(w, r, http.StatusForbidden, "without STOKER_ADMIN_TOKEN, the API answers only requests to a loopback address")
		case g.Certified && !hasCertificate(r):
			g.reject(w, r, http.StatusForbidden, "the service wants a client certificate: set STOKER_ADMIN_CERT and STOKER_ADMIN_KEY")
		case level == nobody:
			w.Header().Set("WWW-Authenticate", "Bearer")
			g.reject(w, r, http.StatusUnauthorized,
				"the bearer token is missing or wrong: set STOKER_ADMIN_TOKEN to one that the service has")
		default:
			caller := Caller{Name: callerName(r, token), Level: level}
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, caller)))
		}
	})
}

// identify returns the level that the request's token gives, and which token that is.
func (g Guard) identify(r *http.Request) (_ Level, token string) {
	if g.AdminToken == "" && g.ViewToken == "" {
		return Full, "no token"
	}
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	switch {
	case !strings.EqualFold(scheme, "Bearer"):
		return nobody, ""
	case sameToken(given, g.ViewToken):
		return View, "view token"
	case sameToken(given, g.AdminToken):
		return Full, "admin token"
	}
	return nobody, ""
}

// sameToken compares hashes, so that its time tells nothing of where the two differ. Nothing matches an unset token.
func sameToken(given, wanted string) bool {
	givenHash := sha256.Sum256([]byte(given))
	wantedHash := sha256.Sum256([]byte(wanted))
	return wanted != "" && subtle.ConstantTimeCompare(givenHash[:], wantedHash[:]) == 1
}

// reject replies in the form of the admin API's errors.
func (g Guard) reject(w http.ResponseWriter, r *http.Request, status int, why string) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	body := struct {
		Error string `json:"error"`
	}{Error: why}
	_ = json.NewEncoder(w).Encode(body) // it fails only if the caller has gone

	if g.Rejected != nil {
		g.Rejected(r.RemoteAddr, why)
	}
}

func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}
