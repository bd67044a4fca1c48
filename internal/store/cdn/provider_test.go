package cdn

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/purging"
)

// The tests of package purge send whole backlogs to imitations of the providers.

// purgeAt makes one call to a local server.
func purgeAt(t *testing.T, name config.Provider, list purging.List, handler http.HandlerFunc) error {
	t.Helper()
	server := httptest.NewServer(handler)
	defer server.Close()
	settings := config.CDN{Provider: name, ID: "id", Endpoints: []string{server.URL}}
	provider, err := New(settings, Secrets{Token: "token", AWSKeyID: "key", AWSSecret: "secret"})
	if err != nil {
		t.Fatal(err)
	}
	return provider.Purge(t.Context(), Call{ID: "call", List: list})
}

func TestWhatARefusalMeans(t *testing.T) {
	cases := []struct {
		provider         config.Provider
		status           int
		retryAfter, body string
		want             string
	}{
		{provider: config.Webhook, status: 400, want: "rejects"},
		{provider: config.Webhook, status: 403, want: "fails"},
		{provider: config.Webhook, status: 429, retryAfter: "7", want: "throttles for 7s"},
		{provider: config.Webhook, status: 429, retryAfter: "86400", want: "throttles for 1h0m0s"},
		{provider: config.Webhook, status: 429, retryAfter: "Mon, 02 Jan 2006 15:04:05 GMT", want: "throttles for 0s"},
		{provider: config.Cloudflare, status: 200, body: `{"success":false}`, want: "fails"},
		{provider: config.Cloudflare, status: 400, body: `{"errors":[{"code":1134}]}`, want: "throttles for 0s"},
		{provider: config.CloudFront, status: 400, body: `<R><Error><Code>Throttling</Code></Error></R>`, want: "throttles for 0s"},
		{provider: config.CloudFront, status: 400, body: `<R><Error><Code>InvalidArgument</Code></Error></R>`, want: "rejects"},
	}
	for _, c := range cases {
		err := purgeAt(t, c.provider, purging.List{Tags: []string{"a"}}, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", c.retryAfter)
			w.WriteHeader(c.status)
			_, _ = w.Write([]byte(c.body))
		})
		if got := meaning(err); got != c.want {
			t.Errorf("%s, %d %s: it %s, want that it %s", c.provider, c.status, c.body, got, c.want)
		}
	}
}

func meaning(err error) string {
	refusal, refused := errors.AsType[*Refusal](err)
	switch {
	case !refused:
		return fmt.Sprint("returns ", err)
	case refusal.Rejects():
		return "rejects"
	case refusal.Throttled():
		return fmt.Sprint("throttles for ", refusal.Pause)
	}
	return "fails"
}

func TestVarnishIsSentThePagesHostAndMustAnswerItself(t *testing.T) {
	var got string
	page := purging.List{URLs: []string{"https://shop.example/a?b=c"}}
	err := purgeAt(t, config.Varnish, page, func(_ http.ResponseWriter, r *http.Request) {
		got = fmt.Sprintf("%s %s %s %s", r.Method, r.Host, r.RequestURI, r.Header.Get("Stoker-Token"))
	})
	if want := "PURGE shop.example /a?b=c token"; got != want {
		t.Errorf("the request was %q, want %q", got, want)
	}
	if err == nil || !strings.Contains(err.Error(), "include stoker.vcl") {
		t.Errorf("an answer from the origin gave the error %v", err)
	}
}

func TestAMissingSecretIsNamed(t *testing.T) {
	cases := map[config.Provider]string{
		config.Varnish:    "<nil>",
		config.Fastly:     "purging through fastly needs STOKER_CDN_TOKEN",
		config.CloudFront: "purging CloudFront needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
	}
	for name, want := range cases {
		provider, err := New(config.CDN{Provider: name, Rate: 3}, Secrets{})
		if fmt.Sprint(err) != want || provider.Quota.Rate != 3 {
			t.Errorf("%s: got %v and a rate of %v, want %s and 3", name, err, provider.Quota.Rate, want)
		}
	}
}
