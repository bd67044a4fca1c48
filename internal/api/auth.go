package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/url"
	"strings"
)

// Guard lets through the requests that have the bearer token. With no token, which
// is for a listener on loopback only, it keeps out what a browser could be made to send.
func Guard(token string, next http.Handler) http.Handler {
	want, sameOrigin := sha256.Sum256([]byte(token)), http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		switch got := sha256.Sum256([]byte(given)); {
		case token != "" && (!strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(got[:], want[:]) != 1):
			w.Header().Set("WWW-Authenticate", "Bearer")
			Fail(w, http.StatusUnauthorized, "the bearer token is missing or wrong: set STOKER_ADMIN_TOKEN to the one that `admin serve` has")
		case token == "" && (!isLoopback(r.Host) || sameOrigin.Check(r) != nil):
			Fail(w, http.StatusForbidden, "without STOKER_ADMIN_TOKEN, the API answers only same-site requests to a loopback address")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}
