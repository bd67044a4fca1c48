package access

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
)

// call passes a request through a guard in memory, and returns the reply and the caller that the route saw.
func call(guard Guard, request *http.Request) (*httptest.ResponseRecorder, Caller) {
	var caller Caller
	route := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { caller = CallerOf(r) })
	reply := httptest.NewRecorder()
	guard.Wrap(route).ServeHTTP(reply, request)
	return reply, caller
}

func requestWith(token string) *http.Request {
	request := httptest.NewRequest("GET", "http://127.0.0.1:1/v1/status", nil)
	request.RemoteAddr = "127.0.0.1:2"
	request.Header.Set("Authorization", "bearer "+token)
	return request
}

func TestGuard(t *testing.T) {
	for _, c := range []struct {
		token, host, header, value string
		want                       int
	}{
		{"t", "example.com", "Authorization", "Bearer t", 200},
		{"t", "127.0.0.1:1", "Authorization", "Basic t", 401},
		{"t", "127.0.0.1:1", "Authorization", "Bearer tt", 401},
		{"t", "127.0.0.1:1", "Authorization", "Bearer ", 401},
		{"", "127.0.0.1:1", "Origin", "http://127.0.0.1:2", 403},
		{"", "localhost:1", "Accept", "*/*", 200},
		{"", "[::1]:1", "Accept", "*/*", 200},
		{"", "rebound.example:1", "Accept", "*/*", 403},
		{"", "127.0.0.1:1", "Sec-Fetch-Site", "cross-site", 403},
	} {
		request := httptest.NewRequest("POST", "http://"+c.host+"/v1/sync", nil)
		request.Header.Set(c.header, c.value)
		reply, _ := call(Guard{AdminToken: c.token}, request)
		if reply.Code != c.want {
			t.Errorf("%+v gave %d", c, reply.Code)
		}
	}
}

func TestEachTokenGivesItsLevel(t *testing.T) {
	both := Guard{AdminToken: "a", ViewToken: "v"}
	for _, c := range []struct {
		guard Guard
		token string
		want  Caller
	}{
		{both, "a", Caller{Name: "someone at 127.0.0.1 (admin token)", Level: Full}},
		{both, "v", Caller{Name: "someone at 127.0.0.1 (view token)", Level: View}},
		{both, "x", Caller{}},
		{Guard{ViewToken: "v"}, "", Caller{}},
		{Guard{}, "x", Caller{Name: "someone at 127.0.0.1 (no token)", Level: Full}},
	} {
		if _, got := call(c.guard, requestWith(c.token)); got != c.want {
			t.Errorf("%+v with %q gave %+v, want %+v", c.guard, c.token, got, c.want)
		}
	}
}

func TestAUsersNameIsCleanedAndCut(t *testing.T) {
	for user, want := range map[string]string{
		"ann (admin token)":      "ann__admin_token_",
		strings.Repeat("é", 100): strings.Repeat("é", 64),
	} {
		request := requestWith("v")
		request.Header.Set(UserHeader, user)
		if _, got := call(Guard{ViewToken: "v"}, request); got.Name != want+" at 127.0.0.1 (view token)" {
			t.Errorf("%q is recorded as %q", user, got.Name)
		}
	}
}

func TestACertificateIsNeededAsWellAsAToken(t *testing.T) {
	guard := Guard{AdminToken: "a", Certified: true}
	certified := func(token string) *http.Request {
		request := requestWith(token)
		chain := []*x509.Certificate{{Subject: pkix.Name{CommonName: "ops"}}}
		request.TLS = &tls.ConnectionState{VerifiedChains: [][]*x509.Certificate{chain}}
		return request
	}

	if reply, _ := call(guard, requestWith("a")); reply.Code != http.StatusForbidden {
		t.Errorf("a token alone gave %d", reply.Code)
	}
	if reply, _ := call(guard, certified("x")); reply.Code != http.StatusUnauthorized {
		t.Errorf("a certificate alone gave %d", reply.Code)
	}
	if _, caller := call(guard, certified("a")); caller.Name != "someone at 127.0.0.1 (admin token, certificate CN=ops)" {
		t.Errorf("both gave %+v", caller)
	}
}

func TestAnOpenGuardTakesAnyNameOnlyIfToldTo(t *testing.T) {
	request := requestWith("")
	request.Host = "stoker.example"
	if reply, _ := call(Guard{AnyHost: true}, request); reply.Code != http.StatusOK {
		t.Errorf("with AnyHost it gave %d", reply.Code)
	}
	if reply, _ := call(Guard{}, request); reply.Code != http.StatusForbidden {
		t.Errorf("without AnyHost it gave %d", reply.Code)
	}
}

func TestARejectionIsExplainedAndReported(t *testing.T) {
	var reported []string
	guard := Guard{AdminToken: "a", Rejected: func(from, _ string) { reported = append(reported, from) }}
	call(guard, requestWith("a"))
	reply, _ := call(guard, requestWith("x"))

	if !slices.Equal(reported, []string{"127.0.0.1:2"}) {
		t.Errorf("the rejections are %q", reported)
	}
	explained := strings.HasPrefix(reply.Body.String(), `{"error":"the bearer token is missing or wrong`)
	if !explained || reply.Header().Get("WWW-Authenticate") != "Bearer" {
		t.Errorf("the reply is %s, with %v", reply.Body, reply.Header())
	}
}
