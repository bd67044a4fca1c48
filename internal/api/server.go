// Package api is the admin service's HTTP API, and its client.
package api

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/stokercache/stoker/internal/config"
	"github.com/stokercache/stoker/internal/controller"
	"github.com/stokercache/stoker/internal/hotkeys"
	"github.com/stokercache/stoker/internal/move"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	maxBodyBytes = 8 << 20
	// requestTimeout is long because making the slot waits for open transactions.
	requestTimeout = 2 * time.Minute
	// DefaultSyncTimeout is the wait of a sync or an invalidation that names none.
	DefaultSyncTimeout = 30 * time.Second
)

// Value is the reply to a read.
type Value struct {
	Key   string `json:"key"`
	Found bool   `json:"found"`
	// Text is set if the value is UTF-8, and Bytes otherwise.
	Text  *string `json:"value,omitempty"`
	Bytes []byte  `json:"value_base64,omitempty"`
}

// Invalidation asks for keys, or for a family, to be cleared.
type Invalidation struct {
	Keys   []string `json:"keys,omitempty"`
	Family string   `json:"family,omitempty"`
}

// Synced is the reply once the cache has caught up.
type Synced struct {
	Seconds float64 `json:"seconds"`
}

type server struct {
	control *controller.Controller
	cache   *cache.Client
}

// Handler serves the routes under /v1/.
func Handler(c *controller.Controller, client *cache.Client) http.Handler {
	s, mux := server{c, client}, http.NewServeMux()
	route(mux, "GET /v1/status", func(r *http.Request) (controller.Status, error) { return c.Status(r.Context()) })
	route(mux, "PUT /v1/config", s.apply)
	route(mux, "POST /v1/imports", withBody(c.Import))
	route(mux, "POST /v1/moves", withBody(c.Submit))
	route(mux, "POST /v1/moves/preview", withBody(c.Preview))
	route(mux, "POST /v1/moves/steer", withBody(c.Steer))
	route(mux, "GET /v1/moves/{id}", s.move)
	route(mux, "GET /v1/location", func(r *http.Request) (controller.Location, error) { return c.Locate(r.Context(), r.FormValue("key")) })
	route(mux, "GET /v1/explanation", func(r *http.Request) (controller.Explanation, error) {
		return c.Explain(r.Context(), r.FormValue("key"))
	})
	route(mux, "GET /v1/diagnosis", func(r *http.Request) (controller.Diagnosis, error) { return c.Doctor(r.Context()), nil })
	route(mux, "GET /v1/hot-keys", func(r *http.Request) (hotkeys.Report, error) { return c.HotKeys(r.Context()) })
	route(mux, "POST /v1/audits", withBody(c.Audit))
	route(mux, "POST /v1/teardown", withBody(c.Teardown))
	route(mux, "GET /v1/value", s.value)
	route(mux, "POST /v1/invalidations", s.invalidate)
	route(mux, "POST /v1/sync", func(r *http.Request) (Synced, error) { return timed(r, client.Sync) })
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		Fail(w, http.StatusNotFound, "there is no route "+r.Method+" "+r.URL.EscapedPath()+": is `admin serve` an older release than its caller?")
	})
	return mux
}

func route[T any](mux *http.ServeMux, pattern string, handle func(*http.Request) (T, error)) {
	mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
		if result, err := handle(r.WithContext(ctx)); err != nil {
			failure := classify(err)
			reply(w, failure.Status, failure)
		} else {
			reply(w, http.StatusOK, result)
		}
	})
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the caller has gone
}

func withBody[In, Out any](handle func(context.Context, In) (Out, error)) func(*http.Request) (Out, error) {
	return func(r *http.Request) (out Out, _ error) {
		var in In
		decoder := json.NewDecoder(r.Body)
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&in); err != nil {
			return out, move.Refuse("the body is not the JSON that this route takes: %.200s", err)
		}
		return handle(r.Context(), in)
	}
}

func (s server) apply(r *http.Request) (controller.Applied, error) {
	text, err := io.ReadAll(io.LimitReader(r.Body, config.MaxFileBytes+1))
	if err != nil {
		return controller.Applied{}, move.Refuse("read the body: %v", err)
	}
	return s.control.Apply(r.Context(), text)
}

func (s server) move(r *http.Request) (controller.Move, error) {
	id, err := strconv.ParseInt(r.PathValue("id"), 10, 64)
	if err != nil {
		return controller.Move{}, controller.ErrNoMove
	}
	return s.control.Move(r.Context(), id)
}

func (s server) value(r *http.Request) (Value, error) {
	v := Value{Key: r.FormValue("key")}
	data, err := s.cache.Get(r.Context(), v.Key)
	switch {
	case errors.Is(err, cache.ErrNotFound):
		return v, nil
	case utf8.Valid(data):
		v.Text = new(string(data))
	default:
		v.Bytes = data
	}
	v.Found = true
	return v, err
}

func (s server) invalidate(r *http.Request) (Synced, error) {
	return withBody(func(_ context.Context, in Invalidation) (Synced, error) {
		if (in.Family == "") == (len(in.Keys) == 0) || len(in.Keys) > 10_000 {
			return Synced{}, move.Refuse("name either a family, or 1 to 10000 keys")
		}
		return timed(r, func(ctx context.Context) error {
			if in.Family != "" {
				return s.cache.InvalidateFamily(ctx, in.Family)
			}
			return s.cache.Invalidate(ctx, in.Keys...)
		})
	})(r)
}

// timed runs wait under the request's timeout parameter.
func timed(r *http.Request, wait func(context.Context) error) (Synced, error) {
	timeout := DefaultSyncTimeout
	if text := r.URL.Query().Get("timeout"); text != "" {
		var err error
		if timeout, err = time.ParseDuration(text); err != nil || timeout <= 0 || timeout > requestTimeout {
			return Synced{}, move.Refuse("the timeout %.40q is not a duration above 0 and up to %v", text, requestTimeout)
		}
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	began := time.Now()
	err := wait(ctx)
	return Synced{time.Since(began).Seconds()}, err
}
