package cdn

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/config"
)

const (
	callTimeout = 10 * time.Second
	maxPause    = time.Hour // that a Retry-After can ask for
)

// call is one request's worth of purging: tags or URLs, not both.
type Call struct {
	// id stays the same when the call is tried again, and differs for a second purge.
	ID         string
	Tags, URLs []string
}

// provider is one CDN's API.
type Provider struct {
	TagsPerCall, URLsPerCall int
	// rate is the default quota for a second, of tags and URLs if byItem, and otherwise of calls.
	Rate   float64
	ByItem bool
	Purge  func(context.Context, Call) error
}

// Secrets is what the providers sign in with.
type Secrets struct {
	Token                                string
	AWSKeyID, AWSSecret, AWSSessionToken string
}

func New(c config.CDN, s Secrets) (p Provider, _ error) {
	switch c.Provider {
	case config.Varnish:
		p = varnish(c.Endpoints, s.Token)
	case config.Fastly:
		p = fastly(endpoint(c, "https://api.fastly.com"), c.ID, s.Token)
	case config.Cloudflare:
		p = cloudflare(endpoint(c, "https://api.cloudflare.com"), c.ID, s.Token)
	case config.CloudFront:
		p = cloudFront(endpoint(c, "https://cloudfront.amazonaws.com"), c.ID, s)
	case config.Webhook:
		p = webhook(c.Endpoints, s.Token)
	default:
		return p, fmt.Errorf("the CDN %q is unknown to this release: upgrade Stoker", c.Provider)
	}
	switch p.Rate = cmp.Or(c.Rate, p.Rate); {
	case c.Provider == config.CloudFront && (s.AWSKeyID == "" || s.AWSSecret == ""):
		return p, errors.New("purging CloudFront needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	case c.Provider != config.CloudFront && c.Provider != config.Varnish && s.Token == "":
		return p, fmt.Errorf("purging through %s needs STOKER_CDN_TOKEN", c.Provider)
	}
	return p, nil
}

func endpoint(c config.CDN, usual string) string {
	if len(c.Endpoints) > 0 {
		return strings.TrimRight(c.Endpoints[0], "/")
	}
	return usual
}

// refusal is a CDN's answer to a call that it has not carried out.
type Refusal struct {
	Status int
	body   string
	// throttled is set where the provider says so with a status other than 429.
	Throttled bool
	Pause     time.Duration // that it asks for
}

func (r *Refusal) Error() string { return fmt.Sprintf("the CDN answered %d: %.300q", r.Status, r.body) }

// rejects reports whether the call itself is at fault, so that it would never succeed.
func (r *Refusal) Rejects() bool {
	return !r.Throttled && (r.Status == http.StatusBadRequest || r.Status == http.StatusRequestEntityTooLarge ||
		r.Status == http.StatusRequestURITooLong || r.Status == http.StatusRequestHeaderFieldsTooLarge)
}

// A redirect would take the credentials elsewhere, or turn a purge into a GET.
var client = &http.Client{Timeout: callTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

type request struct {
	method, url string
	header      http.Header
	body        []byte
	prepare     func(*http.Request) error // may be nil
}

type reply struct {
	header http.Header
	body   string
}

// send returns a *refusal for any status but 2xx.
func (r request) send(ctx context.Context) (reply, error) {
	out, err := http.NewRequestWithContext(ctx, r.method, r.url, bytes.NewReader(r.body))
	if err != nil {
		return reply{}, &Refusal{Status: http.StatusBadRequest, body: "the request cannot be made: " + err.Error()}
	}
	if out.Header = r.header; r.prepare != nil {
		if err := r.prepare(out); err != nil {
			return reply{}, err
		}
	}
	response, err := client.Do(out)
	if err != nil {
		return reply{}, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, 1<<20))
	if response.StatusCode/100 != 2 {
		err = &Refusal{Status: response.StatusCode, body: string(body), Pause: pauseAskedFor(response)}
	}
	return reply{response.Header, string(body)}, err
}

func pauseAskedFor(r *http.Response) (pause time.Duration) {
	after := r.Header.Get("Retry-After")
	if seconds, err := strconv.ParseInt(after, 10, 32); err == nil {
		pause = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(after); err == nil {
		pause = time.Until(at)
	} else if reset, err := strconv.ParseInt(r.Header.Get("Fastly-RateLimit-Reset"), 10, 64); err == nil && r.StatusCode == http.StatusTooManyRequests {
		pause = time.Until(time.Unix(reset, 0))
	}
	return max(0, min(pause, maxPause))
}
