package api

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/moves"
)

const (
	pollInterval = 100 * time.Millisecond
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
func (c Client) Status(ctx context.Context) (inspect.Status, error) {
	return call[inspect.Status](ctx, c, "GET", "/v1/status", nil)
}

// Apply calls PUT /v1/config.
func (c Client) Apply(ctx context.Context, file []byte) (configure.Applied, error) {
	return call[configure.Applied](ctx, c, "PUT", "/v1/config", file)
}

// AlterAndApply is Apply, and lets the service set the replica identities that the rules need.
func (c Client) AlterAndApply(ctx context.Context, file []byte) (configure.Applied, error) {
	return call[configure.Applied](ctx, c, "PUT", "/v1/config?alter_tables=true", file)
}

// Plan calls POST /v1/config/plan.
func (c Client) Plan(ctx context.Context, file []byte, options configure.ApplyOptions) (configure.Planned, error) {
	return call[configure.Planned](ctx, c, "POST", "/v1/config/plan?alter_tables="+strconv.FormatBool(options.AlterTables), file)
}

// Submit calls POST /v1/moves.
func (c Client) Submit(ctx context.Context, r move.Request) (moves.Move, error) {
	return post[moves.Move](ctx, c, "/v1/moves", r)
}

// Preview calls POST /v1/moves/preview.
func (c Client) Preview(ctx context.Context, r move.Request) (moves.Preview, error) {
	return post[moves.Preview](ctx, c, "/v1/moves/preview", r)
}

// Steer calls POST /v1/moves/steer.
func (c Client) Steer(ctx context.Context, s move.Steering) (moves.Move, error) {
	return post[moves.Move](ctx, c, "/v1/moves/steer", s)
}

// Move calls GET /v1/moves/{id}.
func (c Client) Move(ctx context.Context, id int64) (moves.Move, error) {
	return call[moves.Move](ctx, c, "GET", "/v1/moves/"+strconv.FormatInt(id, 10), nil)
}

// Await polls a move until enough says so, or the move has ended, and returns what it last saw.
// It carries on through a short outage of the service, since the move does too.
func (c Client) Await(ctx context.Context, seen moves.Move, enough func(moves.Move) bool) (moves.Move, error) {
	answered := time.Now()
	for !enough(seen) && !seen.State.Ended() {
		if !loop.Sleep(ctx, pollInterval) {
			return seen, ctx.Err()
		}
		next, err := c.Move(ctx, seen.ID)
		if err == nil {
			seen = next
			answered = time.Now()
			continue
		}

		failure, fromService := errors.AsType[*Error](err)
		refused := fromService && failure.Status < http.StatusInternalServerError
		if refused || time.Since(answered) > outagePatience {
			return seen, err
		}
	}
	return seen, nil
}

// Locate calls GET /v1/location.
func (c Client) Locate(ctx context.Context, key string) (inspect.Location, error) {
	return call[inspect.Location](ctx, c, "GET", "/v1/location?key="+url.QueryEscape(key), nil)
}

// Explain calls GET /v1/explanation.
func (c Client) Explain(ctx context.Context, key string) (inspect.Explanation, error) {
	return call[inspect.Explanation](ctx, c, "GET", "/v1/explanation?key="+url.QueryEscape(key), nil)
}

// Doctor calls GET /v1/diagnosis.
func (c Client) Doctor(ctx context.Context) (inspect.Diagnosis, error) {
	return call[inspect.Diagnosis](ctx, c, "GET", "/v1/diagnosis", nil)
}

// Import calls POST /v1/imports.
func (c Client) Import(ctx context.Context, r configure.Import) (configure.Imported, error) {
	return post[configure.Imported](ctx, c, "/v1/imports", r)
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
func (c Client) Audit(ctx context.Context, r audit.Request) (audit.Result, error) {
	return post[audit.Result](ctx, c, "/v1/audits", r)
}

// Teardown calls POST /v1/teardown.
func (c Client) Teardown(ctx context.Context, t configure.Teardown) (configure.TornDown, error) {
	return post[configure.TornDown](ctx, c, "/v1/teardown", t)
}

// Adopt calls POST /v1/adoptions.
func (c Client) Adopt(ctx context.Context, r home.Adoption) (home.Adopted, error) {
	return post[home.Adopted](ctx, c, "/v1/adoptions", r)
}

// Upgrade calls POST /v1/upgrade.
func (c Client) Upgrade(ctx context.Context) (configure.Upgraded, error) {
	return call[configure.Upgraded](ctx, c, "POST", "/v1/upgrade", nil)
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
