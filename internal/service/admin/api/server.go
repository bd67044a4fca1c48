// Package api is the admin service's HTTP API, and its client.
package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/service/admin/controller"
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

// Handler serves the routes under /v1/, behind a Guard.
func Handler(c *controller.Controller, client *cache.Client) http.Handler {
	mux := http.NewServeMux()
	for _, r := range (server{c, client}).routes() {
		mux.Handle(r.pattern, r)
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut} {
			if _, pattern := mux.Handler(&http.Request{Method: method, URL: r.URL}); strings.HasPrefix(pattern, method) {
				w.Header().Set("Allow", method)
				Fail(w, http.StatusMethodNotAllowed, "the route is "+pattern)
				return
			}
		}
		Fail(w, http.StatusNotFound, "there is no route "+r.Method+" "+r.URL.EscapedPath()+": is `admin serve` an older release than its caller?")
	})
	return mux
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the caller has gone
}

// yamlFile is a body that is not JSON.
type yamlFile []byte

// none is the body of a route that has none.
type none struct{}

func decode[In any](r *http.Request) (in In, err error) {
	switch body := any(&in).(type) {
	case *none:
	case *yamlFile:
		*body, err = io.ReadAll(io.LimitReader(r.Body, stokeryaml.MaxFileBytes+1))
	default:
		decoder := json.NewDecoder(r.Body)
		decoder.DisallowUnknownFields()
		err = decoder.Decode(body)
	}
	if err != nil {
		err = move.Refuse("the body is not what this route takes: %.200s", err)
	}
	return in, err
}

func (s server) move(r *http.Request, _ none) (controller.Move, error) {
	id, err := strconv.ParseInt(r.PathValue("id"), 10, 64)
	if err != nil {
		return controller.Move{}, controller.ErrNoMove
	}
	return s.control.Move(r.Context(), id)
}

func (s server) value(r *http.Request, _ none) (Value, error) {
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

func (s server) invalidate(r *http.Request, in Invalidation) (Synced, error) {
	if (in.Family == "") == (len(in.Keys) == 0) || len(in.Keys) > family.MaxKeys {
		return Synced{}, move.Refuse("name either a family, or 1 to %d keys", family.MaxKeys)
	}
	return timed(r, func(ctx context.Context) error {
		if in.Family != "" {
			return s.cache.InvalidateFamily(ctx, in.Family)
		}
		return s.cache.Invalidate(ctx, in.Keys...)
	})
}

// Changes is a page of the record, newest first.
type Changes struct {
	Changes []controller.Change `json:"changes"`
}

func (s server) changes(r *http.Request, _ none) (page Changes, err error) {
	before, err := strconv.ParseInt(cmp.Or(r.FormValue("before"), "0"), 10, 64)
	if err != nil {
		return page, move.Refuse("before must be the id of a change")
	}
	page.Changes, err = s.control.Changes(r.Context(), before, 100)
	return page, err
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
