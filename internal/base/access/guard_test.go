package access

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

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
		request, reply := httptest.NewRequest("POST", "http://"+c.host+"/v1/sync", nil), httptest.NewRecorder()
		request.Header.Set(c.header, c.value)
		if (Guard{AdminToken: c.token}).Wrap(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(reply, request); reply.Code != c.want {
			t.Errorf("%+v gave %d", c, reply.Code)
		}
	}
}
