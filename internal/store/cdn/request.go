package cdn

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"
)

const (
	callTimeout   = 10 * time.Second
	maxReplyBytes = 1 << 20
	maxPause      = time.Hour // that a Retry-After can ask for
)

// Refusal is a CDN's answer to a call that it has not carried out.
type Refusal struct {
	// Pause is how long the CDN asks its caller to wait, or 0.
	Pause time.Duration

	status int
	body   string
	// saysThrottled is set where the provider says so in the body, with a status other than 429.
	saysThrottled bool
}

func (r *Refusal) Error() string { return fmt.Sprintf("the CDN answered %d: %.300q", r.status, r.body) }

// Throttled reports whether the call was over the quota.
func (r *Refusal) Throttled() bool { return r.saysThrottled || r.status == http.StatusTooManyRequests }

// Rejects reports whether the call itself is at fault, so that it would never succeed.
func (r *Refusal) Rejects() bool {
	switch r.status {
	case http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusRequestURITooLong,
		http.StatusRequestHeaderFieldsTooLarge:
		return !r.saysThrottled
	}
	return false
}

// client follows no redirect: that would take the credentials elsewhere, or turn a purge into a GET.
var client = &http.Client{
	Timeout:       callTimeout,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// request is one HTTP request to a CDN.
type request struct {
	method, url string
	header      http.Header
	body        []byte
	// prepare, if not nil, has the last word on the request before it is sent.
	prepare func(*http.Request) error
}

// reply is the answer to a request, whatever its status.
type reply struct {
	header http.Header
	body   []byte
}

// send returns a *Refusal for any status but 2xx, together with the reply.
func (r request) send(ctx context.Context) (reply, error) {
	out, err := http.NewRequestWithContext(ctx, r.method, r.url, bytes.NewReader(r.body))
	if err != nil {
		return reply{}, &Refusal{status: http.StatusBadRequest, body: "the request cannot be made: " + err.Error()}
	}
	out.Header = r.header
	if r.prepare != nil {
		if err := r.prepare(out); err != nil {
			return reply{}, err
		}
	}

	response, err := client.Do(out)
	if err != nil {
		return reply{}, err
	}
	defer func() { _ = response.Body.Close() }()

	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	answer := reply{header: response.Header, body: body}
	if response.StatusCode/100 != 2 {
		pause := max(0, min(pauseAskedFor(response), maxPause))
		return answer, &Refusal{Pause: pause, status: response.StatusCode, body: string(body)}
	}
	return answer, err
}

// pauseAskedFor reads Retry-After, which has seconds or a date, or else Fastly's own header.
func pauseAskedFor(response *http.Response) time.Duration {
	after := response.Header.Get("Retry-After")
	if seconds, err := strconv.ParseInt(after, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(after); err == nil {
		return time.Until(at)
	}

	reset, err := strconv.ParseInt(response.Header.Get("Fastly-RateLimit-Reset"), 10, 64)
	if err == nil && response.StatusCode == http.StatusTooManyRequests {
		return time.Until(time.Unix(reset, 0))
	}
	return 0
}
