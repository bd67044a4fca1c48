// Package api is the admin service's HTTP API, and its client.
//
// Read routes.go first: it lists every operation, with the token that it needs. handle.go has what
// all routes do with a request, and record.go words those that are recorded as changes. Most routes
// only call the controller, and server.go has the rest. client.go has a method for each route.
package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/controller"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/changelog"
	"github.com/stokercache/stoker/pkg/cache"
)

const (
	maxBodyBytes   = 8 << 20
	changesPerPage = 100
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

// Invalidation asks for keys, a group or a family to be cleared.
type Invalidation struct {
	Keys   []string `json:"keys,omitempty"`
	Family string   `json:"family,omitempty"`
	// Group has the parts that some keys of Family share. With it, only those keys are cleared.
	Group []string `json:"group,omitempty"`
}

// Synced is the reply once the cache has caught up.
type Synced struct {
	Seconds float64 `json:"seconds"`
}

// Changes is a page of the record, newest first.
type Changes struct {
	Changes []changelog.Change `json:"changes"`
}

// server is what the routes call.
type server struct {
	control *controller.Controller
	cache   *cache.Client
}

// Handler serves the routes under /v1/. It must be behind a Guard, which tells it who the caller is.
func Handler(control *controller.Controller, client *cache.Client) http.Handler {
	s := server{control: control, cache: client}
	mux := http.NewServeMux()
	for _, route := range s.routes() {
		mux.Handle(route.pattern, route)
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { failUnrouted(mux, w, r) })
	return mux
}

// failUnrouted answers a request that no route takes with an Error, where the mux would answer in plain text.
func failUnrouted(mux *http.ServeMux, w http.ResponseWriter, r *http.Request) {
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut} {
		_, pattern := mux.Handler(&http.Request{Method: method, URL: r.URL})
		if strings.HasPrefix(pattern, method) {
			w.Header().Set("Allow", method)
			Fail(w, http.StatusMethodNotAllowed, "the route is "+pattern)
			return
		}
	}
	asked := r.Method + " " + r.URL.EscapedPath()
	Fail(w, http.StatusNotFound, "there is no route "+asked+": is `admin serve` an older release than its caller?")
}

func (s server) diagnosis(r *http.Request, _ none) (inspect.Diagnosis, error) {
	return s.control.Doctor(r.Context()), nil
}

func (s server) overview(r *http.Request, _ none) (inspect.Overview, error) {
	overview, err := s.control.Overview(r.Context())
	overview.Now.Keys = visibleKeys(r, overview.Now.Keys)
	return overview, err
}

func (s server) hotKeys(r *http.Request, _ none) (heat.Report, error) {
	keys, err := s.control.HotKeys(r.Context())
	return visibleKeys(r, keys), err
}

// visibleKeys leaves the names of plain keys to the admin token.
func visibleKeys(r *http.Request, keys heat.Report) heat.Report {
	if access.CallerOf(r).Level < access.Full {
		return keys.WithoutPlainNames()
	}
	return keys
}

func (s server) apply(r *http.Request, file yamlFile) (configure.Applied, error) {
	options, err := applyOptionsOf(r)
	if err != nil {
		return configure.Applied{}, err
	}
	return s.control.Apply(r.Context(), file, options)
}

func (s server) plan(r *http.Request, file yamlFile) (configure.Planned, error) {
	options, err := applyOptionsOf(r)
	if err != nil {
		return configure.Planned{}, err
	}
	return s.control.Plan(r.Context(), file, options)
}

func applyOptionsOf(r *http.Request) (configure.ApplyOptions, error) {
	alterTables, err := strconv.ParseBool(cmp.Or(r.URL.Query().Get("alter_tables"), "false"))
	if err != nil {
		return configure.ApplyOptions{}, move.Refuse("alter_tables must be true or false")
	}
	return configure.ApplyOptions{AlterTables: alterTables}, nil
}

func (s server) sync(r *http.Request, _ none) (Synced, error) { return timed(r, s.cache.Sync) }

func (s server) move(r *http.Request, _ none) (moves.Move, error) {
	id, err := strconv.ParseInt(r.PathValue("id"), 10, 64)
	if err != nil {
		return moves.Move{}, moves.ErrNoMove
	}
	return s.control.Move(r.Context(), id)
}

func (s server) value(r *http.Request, _ none) (Value, error) {
	value := Value{Key: r.FormValue("key")}
	data, err := s.cache.Get(r.Context(), value.Key)
	if errors.Is(err, cache.ErrNotFound) {
		return value, nil
	}
	if err != nil {
		return value, err
	}

	value.Found = true
	if utf8.Valid(data) {
		value.Text = new(string(data))
	} else {
		value.Bytes = data
	}
	return value, nil
}

func (s server) invalidate(r *http.Request, in Invalidation) (Synced, error) {
	namesFamily := in.Family != ""
	namesKeys := len(in.Keys) > 0
	namesGroup := len(in.Group) > 0
	if namesFamily == namesKeys || namesGroup && !namesFamily || len(in.Keys) > family.MaxKeys {
		return Synced{}, move.Refuse("name either a family, with or without a group, or 1 to %d keys", family.MaxKeys)
	}
	return timed(r, func(ctx context.Context) error {
		if namesGroup {
			return s.cache.InvalidateGroup(ctx, in.Family, in.Group...)
		}
		if namesFamily {
			return s.cache.InvalidateFamily(ctx, in.Family)
		}
		return s.cache.Invalidate(ctx, in.Keys...)
	})
}

func (s server) changes(r *http.Request, _ none) (Changes, error) {
	before, err := strconv.ParseInt(cmp.Or(r.FormValue("before"), "0"), 10, 64)
	if err != nil {
		return Changes{}, move.Refuse("before must be the id of a change")
	}
	page, err := s.control.Changes(r.Context(), before, changesPerPage)
	return Changes{Changes: page}, err
}

// timed runs wait under the request's timeout parameter, and says how long it took.
func timed(r *http.Request, wait func(context.Context) error) (Synced, error) {
	timeout, err := timeoutOf(r)
	if err != nil {
		return Synced{}, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()

	began := time.Now()
	err = wait(ctx)
	return Synced{Seconds: time.Since(began).Seconds()}, err
}

func timeoutOf(r *http.Request) (time.Duration, error) {
	text := r.URL.Query().Get("timeout")
	if text == "" {
		return DefaultSyncTimeout, nil
	}
	timeout, err := time.ParseDuration(text)
	if err != nil || timeout <= 0 || timeout > requestTimeout {
		return 0, move.Refuse("the timeout %.40q is not a duration above 0 and up to %v", text, requestTimeout)
	}
	return timeout, nil
}
