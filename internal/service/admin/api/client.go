package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/controller"
)

const (
	maxReplyBytes = 256 << 20
	pollInterval  = 100 * time.Millisecond
	// outagePatience is how long Await carries on while the service is away.
	outagePatience = time.Minute
)

// Client calls the API. An error from the service is an *Error.
type Client struct {
	URL, Token string
	// User is whom changes are recorded for, and TLS is for an https URL. Either may be left out.
	User string
	TLS  *tls.Config
}

// Status calls GET /v1/status.
func (c Client) Status(ctx context.Context) (controller.Status, error) {
	return call[controller.Status](ctx, c, "GET", "/v1/status", nil)
}

// Apply calls PUT /v1/config.
func (c Client) Apply(ctx context.Context, file []byte) (controller.Applied, error) {
	return call[controller.Applied](ctx, c, "PUT", "/v1/config", file)
}

// Submit calls POST /v1/moves.
func (c Client) Submit(ctx context.Context, r move.Request) (controller.Move, error) {
	return post[controller.Move](ctx, c, "/v1/moves", r)
}

// Preview calls POST /v1/moves/preview.
func (c Client) Preview(ctx context.Context, r move.Request) (controller.Preview, error) {
	return post[controller.Preview](ctx, c, "/v1/moves/preview", r)
}

// Steer calls POST /v1/moves/steer.
func (c Client) Steer(ctx context.Context, s controller.Steering) (controller.Move, error) {
	return post[controller.Move](ctx, c, "/v1/moves/steer", s)
}

// Move calls GET /v1/moves/{id}.
func (c Client) Move(ctx context.Context, id int64) (controller.Move, error) {
	return call[controller.Move](ctx, c, "GET", "/v1/moves/"+strconv.FormatInt(id, 10), nil)
}

// Await polls m until enough says so, or the move has ended, and returns what it last saw.
func (c Client) Await(ctx context.Context, m controller.Move, enough func(controller.Move) bool) (controller.Move, error) {
	for answered := time.Now(); !enough(m) && !m.State.Ended(); {
		if !loop.Sleep(ctx, pollInterval) {
			return m, ctx.Err()
		}
		next, err := c.Move(ctx, m.ID)
		if refusal, ok := errors.AsType[*Error](err); err == nil {
			m, answered = next, time.Now()
		} else if ok && refusal.Status < 500 || time.Since(answered) > outagePatience {
			return m, err
		}
	}
	return m, nil
}

// Locate calls GET /v1/location.
func (c Client) Locate(ctx context.Context, key string) (controller.Location, error) {
	return call[controller.Location](ctx, c, "GET", "/v1/location?key="+url.QueryEscape(key), nil)
}

// Explain calls GET /v1/explanation.
func (c Client) Explain(ctx context.Context, key string) (controller.Explanation, error) {
	return call[controller.Explanation](ctx, c, "GET", "/v1/explanation?key="+url.QueryEscape(key), nil)
}

// Doctor calls GET /v1/diagnosis.
func (c Client) Doctor(ctx context.Context) (controller.Diagnosis, error) {
	return call[controller.Diagnosis](ctx, c, "GET", "/v1/diagnosis", nil)
}

// Import calls POST /v1/imports.
func (c Client) Import(ctx context.Context, r controller.Import) (controller.Imported, error) {
	return post[controller.Imported](ctx, c, "/v1/imports", r)
}

// Changes calls GET /v1/changes.
func (c Client) Changes(ctx context.Context, before int64) (Changes, error) {
	return call[Changes](ctx, c, "GET", fmt.Sprint("/v1/changes?before=", before), nil)
}

// HotKeys calls GET /v1/hot-keys.
func (c Client) HotKeys(ctx context.Context) (heat.Report, error) {
	return call[heat.Report](ctx, c, "GET", "/v1/hot-keys", nil)
}

// Audit calls POST /v1/audits.
func (c Client) Audit(ctx context.Context, r controller.AuditRequest) (controller.Audited, error) {
	return post[controller.Audited](ctx, c, "/v1/audits", r)
}

// Teardown calls POST /v1/teardown.
func (c Client) Teardown(ctx context.Context, t controller.Teardown) (controller.TornDown, error) {
	return post[controller.TornDown](ctx, c, "/v1/teardown", t)
}

// Get calls GET /v1/value.
func (c Client) Get(ctx context.Context, key string) (Value, error) {
	return call[Value](ctx, c, "GET", "/v1/value?key="+url.QueryEscape(key), nil)
}

// Invalidate calls POST /v1/invalidations.
func (c Client) Invalidate(ctx context.Context, in Invalidation, timeout time.Duration) (Synced, error) {
	return post[Synced](ctx, c, "/v1/invalidations?timeout="+url.QueryEscape(timeout.String()), in)
}

// Sync calls POST /v1/sync.
func (c Client) Sync(ctx context.Context, timeout time.Duration) (Synced, error) {
	return call[Synced](ctx, c, "POST", "/v1/sync?timeout="+url.QueryEscape(timeout.String()), nil)
}

func post[Out, In any](ctx context.Context, c Client, path string, in In) (out Out, _ error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	return call[Out](ctx, c, "POST", path, body)
}

func call[Out any](ctx context.Context, c Client, method, path string, body []byte) (out Out, _ error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout+5*time.Second)
	defer cancel()
	base := strings.TrimRight(c.URL, "/")
	if !strings.Contains(base, "://") {
		base = map[bool]string{true: "http://", false: "https://"}[c.TLS == nil] + base
	} else if c.TLS != nil && !strings.HasPrefix(base, "https://") {
		return out, errors.New("STOKER_ADMIN_URL must begin with https://, since STOKER_ADMIN_CA or STOKER_ADMIN_CERT is set")
	}
	request, err := http.NewRequestWithContext(ctx, method, base+path, bytes.NewReader(body))
	if err != nil {
		return out, errors.New("STOKER_ADMIN_URL is not a URL such as http://127.0.0.1:7470")
	}
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	client := http.DefaultClient
	if request.Header.Set(access.UserHeader, url.PathEscape(c.User)); c.TLS != nil {
		client = &http.Client{Transport: &http.Transport{TLSClientConfig: c.TLS, DisableKeepAlives: true, Proxy: http.ProxyFromEnvironment}}
	}
	response, err := client.Do(request)
	if err != nil {
		fix := "start `admin serve`, or set STOKER_ADMIN_URL"
		if strings.Contains(err.Error(), "tls: ") {
			fix = "check STOKER_ADMIN_CA, STOKER_ADMIN_CERT and STOKER_ADMIN_KEY"
		}
		return out, fmt.Errorf("reach the admin service at %s: %w; %s", request.URL.Host, errors.Unwrap(err), fix)
	}
	defer func() { _ = response.Body.Close() }()
	decoder := json.NewDecoder(io.LimitReader(response.Body, maxReplyBytes))
	failure := &Error{Status: response.StatusCode}
	if response.StatusCode == http.StatusOK && decoder.Decode(&out) == nil {
		return out, nil
	}
	if decoder.Decode(failure) != nil || failure.Message == "" {
		failure.Message = fmt.Sprintf("%s answered %s, and not as the admin service does: check STOKER_ADMIN_URL, and whether it needs https://", request.URL.Host, response.Status)
	}
	return out, failure
}
