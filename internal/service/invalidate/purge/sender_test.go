package purge

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/purging"
	"github.com/stokercache/stoker/internal/store/cdn"
)

// imitation is a local server with one provider's documented limits and errors.
type imitation struct {
	// read returns a request's items, or the status with which the provider would refuse it.
	read     func(r *http.Request, body []byte) (items []string, status int)
	throttle func(http.ResponseWriter)
	accepted string
}

func limited(items []string, most int, signedIn bool) ([]string, int) {
	if !signedIn {
		return nil, http.StatusForbidden
	}
	if len(items) > most || len(items) == 0 {
		return nil, http.StatusBadRequest
	}
	return items, 0
}

func answer(status int, body string, header ...string) func(http.ResponseWriter) {
	return func(w http.ResponseWriter) {
		if len(header) > 0 {
			w.Header().Set(header[0], header[1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

type jsonBody struct {
	Tags, Files, URLs []string
	SurrogateKeys     []string `json:"surrogate_keys"`
}

func parse(body []byte) (b jsonBody) {
	_ = json.Unmarshal(body, &b) // it then has no items, and is refused
	return b
}

var imitations = map[config.Provider]imitation{
	config.Fastly: {func(r *http.Request, body []byte) ([]string, int) {
		if page, ok := strings.CutPrefix(r.RequestURI, "/purge/"); ok {
			return []string{"https://" + page}, 0
		}
		return limited(parse(body).SurrogateKeys, 256, r.Header.Get("Fastly-Key") == "token" && r.URL.Path == "/service/id/purge")
	}, func(w http.ResponseWriter) {
		answer(429, `{"msg":"slow down"}`, "Fastly-RateLimit-Reset", fmt.Sprint(time.Now().Unix()+2))(w)
	}, `{"a":"purge id"}`},

	config.Cloudflare: {func(r *http.Request, body []byte) ([]string, int) {
		b := parse(body)
		if len(b.Tags) > 0 && len(b.Files) > 0 {
			return nil, http.StatusBadRequest
		}
		return limited(append(b.Tags, b.Files...), 100, r.Header.Get("Authorization") == "Bearer token" && r.URL.Path == "/client/v4/zones/id/purge_cache")
	}, answer(400, `{"success":false,"errors":[{"code":1134}]}`, "Retry-After", "1"), `{"success":true,"errors":[]}`},

	config.CloudFront: {func(r *http.Request, body []byte) (items []string, _ int) {
		var batch struct {
			CallerReference string
			Paths           []string `xml:"Paths>Items>Path"`
			Quantity        int      `xml:"Paths>Quantity"`
		}
		if xml.Unmarshal(body, &batch) != nil || batch.Quantity != len(batch.Paths) || batch.CallerReference == "" {
			return nil, http.StatusBadRequest
		}
		for _, path := range batch.Paths {
			tag, isTag := strings.CutPrefix(path, "#")
			items = append(items, map[bool]string{true: tag, false: "https://h" + path}[isTag])
		}
		return limited(items, 150, strings.Contains(r.Header.Get("Authorization"), "/us-east-1/cloudfront/aws4_request") && r.URL.Path == "/2020-05-31/distribution/id/invalidation")
	}, answer(400, `<ErrorResponse><Error><Code>Throttling</Code></Error></ErrorResponse>`, "Retry-After", "1"), `<Invalidation/>`},

	config.Webhook: {func(r *http.Request, body []byte) ([]string, int) {
		mac := hmac.New(sha256.New, []byte("token"))
		mac.Write([]byte(r.Header.Get("Stoker-Timestamp") + "." + string(body)))
		return limited(append(parse(body).Tags, parse(body).URLs...), 500, r.Header.Get("Stoker-Signature") == fmt.Sprintf("sha256=%x", mac.Sum(nil)))
	}, answer(503, "", "Retry-After", "1"), ""},
}

type received struct {
	at    time.Time
	body  string
	items []string
}

// purgeThrough sends b to an imitation that throttles the first call and rejects any with the tag "odd".
func purgeThrough(t *testing.T, name config.Provider, rate float64, b purging.Backlog) (calls []received) {
	api := imitations[name]
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		items, status := api.read(r, body)
		calls = append(calls, received{at: time.Now(), body: string(body)})
		switch {
		case status != 0:
			t.Errorf("%s would refuse %s %.200s with %d", name, r.RequestURI, body, status)
		case len(calls) == 1:
			api.throttle(w)
		case slices.Contains(items, "odd"):
			w.WriteHeader(http.StatusBadRequest)
		default:
			calls[len(calls)-1].items = items
			_, _ = io.WriteString(w, api.accepted)
		}
	}))
	defer server.Close()
	p, err := cdn.New(config.CDN{Provider: name, ID: "id", Endpoints: []string{server.URL}, Rate: rate}, cdn.Secrets{Token: "token", AWSKeyID: "key", AWSSecret: "secret"})
	s := sender{
		log: slog.New(slog.DiscardHandler), calls: prometheus.NewCounterVec(prometheus.CounterOpts{Name: "calls"}, []string{"outcome"}),
		provider: func(context.Context) (cdn.Provider, float64, error) { return p, 0.5, err },
	}
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	if err := s.send(ctx, b); err != nil {
		t.Fatal(err)
	}
	return calls
}

func TestProvidersKeepToTheirLimits(t *testing.T) {
	for name, rate := range map[config.Provider]float64{config.Fastly: 2000, config.CloudFront: 2000, config.Cloudflare: 20, config.Webhook: 20} {
		t.Run(string(name), func(t *testing.T) {
			t.Parallel()
			b, want := purging.Backlog{"whole": nil}, []string{"family:whole", "https://h/a%20b?c=d"}
			b.AddURL("f", want[1])
			for i := range 600 {
				want = append(want, fmt.Sprint("t", i))
				b.AddTag("f", want[len(want)-1])
			}
			calls := purgeThrough(t, name, rate, b)
			var got []string
			for _, c := range calls {
				got = append(got, c.items...)
			}
			if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
				t.Errorf("%d of %d items were purged", len(got), len(want))
			}
			if calls[1].at.Sub(calls[0].at) < time.Second || calls[0].body != calls[1].body {
				t.Errorf("a throttled call came again after %v; the same: %v", calls[1].at.Sub(calls[0].at), calls[0].body == calls[1].body)
			}
			// At half the quota, 601 tags take 0.6 s, and a call takes 0.1 s.
			least := map[bool]time.Duration{true: 600 * time.Millisecond, false: time.Duration(len(calls)-2) * 100 * time.Millisecond}[rate > 20]
			if took := calls[len(calls)-1].at.Sub(calls[0].at) - time.Second; took < least {
				t.Errorf("%d calls took %v, which is over the quota", len(calls)-1, took)
			}
		})
	}
}

func TestARejectedPurgeBecomesItsFamilys(t *testing.T) {
	b := purging.Backlog{}
	b.AddTag("f", "odd")
	if calls := purgeThrough(t, config.Webhook, 1000, b); !slices.Equal(calls[len(calls)-1].items, []string{"family:f"}) {
		t.Errorf("the calls were %v", calls)
	}
}

func TestEachOfSeveralEndpointsHasAGroup(t *testing.T) {
	cases := []struct {
		endpoints []string
		want      string
	}{
		{nil, "[{stoker-cdn []}]"},
		{[]string{"a"}, "[{stoker-cdn [a]}]"},
		{[]string{"b", "a", "b"}, "[{stoker-cdn-e8b7be43 [a]} {stoker-cdn-71beeff9 [b]}]"},
	}
	for _, c := range cases {
		if got := fmt.Sprint(targetsOf(c.endpoints)); got != c.want {
			t.Errorf("%q: got %s, want %s", c.endpoints, got, c.want)
		}
	}
}
