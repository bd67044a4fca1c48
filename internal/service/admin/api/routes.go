package api

import (
	"context"
	"fmt"
	"net/http"
	"reflect"
	"strings"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/controller"
)

// route is one operation. schemas/openapi.json is made from the list of them.
type route struct {
	pattern, summary string
	query            []string
	needs            access.Level
	in, out          reflect.Type
	http.HandlerFunc
}

// change words a request and its success for the record. It must not quote what could hold a secret.
type change[In, Out any] struct {
	request func(In) string // "" for one that changes nothing
	outcome func(Out) string
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

// safe leaves out a word that may be a URL with a password, put in the wrong place.
func safe(word string) string {
	if strings.ContainsAny(word, "@?") {
		return "…"
	}
	return word
}

func rateOf(rate *int) string {
	if rate == nil {
		return ""
	}
	return fmt.Sprintf(" at rate %d", *rate)
}

func moveRequest(r move.Request) string {
	words := []string{safe(string(r.Kind))}
	for _, s := range r.Shards {
		words = append(words, safe(s.ID)+when(s.Addr != "", "="+safe(s.Addr)))
	}
	return strings.Join(words, " ") + when(r.Force, " by force") + when(r.Wipe, " with a wipe") + rateOf(r.Rate)
}

func invalidationRequest(in Invalidation) string {
	if len(in.Keys) == 0 {
		return "flush family " + in.Family
	}
	return fmt.Sprintf("clear %d keys, the first being %q", len(in.Keys), in.Keys[0])
}

func (s server) routes() []route {
	c := s.control
	moved := func(m controller.Move) string { return fmt.Sprintf("move %d", m.ID) }
	return []route{
		handle(s, "GET /v1/status", "The ring, the shards, the families and the moves", access.View, plain(c.Status), nil),
		handle(s, "GET /v1/overview", "All that the dashboard shows", access.View, plain(c.Overview), nil),
		handle(s, "GET /v1/hot-keys", "The keys that are read most, and the biggest", access.View, plain(c.HotKeys), nil),
		handle(s, "GET /v1/changes", "The last 100 changes before an id, with their callers", access.View, s.changes, nil, "before"),
		handle(s, "GET /v1/moves/{id}", "One move", access.View, s.move, nil),
		handle(s, "GET /v1/location", "The shard that serves a key", access.View, ofKey(c.Locate), nil, "key"),
		handle(s, "GET /v1/diagnosis", "Check Postgres, Kafka and every shard", access.View,
			func(r *http.Request, _ none) (controller.Diagnosis, error) { return c.Doctor(r.Context()), nil }, nil),

		handle(s, "GET /v1/value", "A value, read through the cache", access.Full, s.value, nil, "key"),
		handle(s, "GET /v1/explanation", "A key's value, state and last invalidation", access.Full, ofKey(c.Explain), nil, "key"),
		handle(s, "POST /v1/sync", "Wait until the cache has caught up with Postgres", access.Full,
			func(r *http.Request, _ none) (Synced, error) { return timed(r, s.cache.Sync) }, nil, "timeout"),
		handle(s, "POST /v1/moves/preview", "What a move would do", access.Full, ofBody(c.Preview), nil),

		handle(s, "PUT /v1/config", "Check and store stoker.yaml", access.Full,
			func(r *http.Request, file yamlFile) (controller.Applied, error) { return c.Apply(r.Context(), file) },
			&change[yamlFile, controller.Applied]{
				func(yamlFile) string { return "apply stoker.yaml" },
				func(a controller.Applied) string {
					return fmt.Sprintf("version %d; families flushed: %d", a.Version, len(a.Flushed))
				},
			}),
		handle(s, "POST /v1/moves", "Add, remove, replace or warm shards, or take over a pool", access.Full, ofBody(c.Submit),
			&change[move.Request, controller.Move]{moveRequest, moved}),
		handle(s, "POST /v1/moves/steer", "Pause, resume, cancel or roll back a move, or set its rate", access.Full, ofBody(c.Steer),
			&change[controller.Steering, controller.Move]{func(s controller.Steering) string { return "move " + string(s.Action) + rateOf(s.Rate) }, moved}),
		handle(s, "POST /v1/imports", "Adopt a pool of twemproxy", access.Full, ofBody(c.Import), &change[controller.Import, controller.Imported]{
			func(r controller.Import) string { return when(!r.DryRun, "import a pool") },
			func(pool controller.Imported) string { return "pool " + pool.Pool },
		}),
		handle(s, "POST /v1/invalidations", "Clear keys, or a family, from every tier", access.Full, s.invalidate,
			&change[Invalidation, Synced]{invalidationRequest, func(Synced) string { return "done" }}, "timeout"),
		handle(s, "POST /v1/audits", "Compare a page of one shard's keys with Postgres", access.Full, ofBody(c.Audit), &change[controller.AuditRequest, controller.Audited]{
			func(r controller.AuditRequest) string { return when(r.Repair, "repair "+safe(r.Shard)) },
			func(a controller.Audited) string { return fmt.Sprintf("cleared %d keys", len(a.Stale)) },
		}),
		handle(s, "POST /v1/teardown", "Remove the slot, the publication and the schema", access.Full, ofBody(c.Teardown), &change[controller.Teardown, controller.TornDown]{
			func(controller.Teardown) string { return "tear down" },
			func(controller.TornDown) string { return "done" },
		}),
	}
}

func plain[Out any](call func(context.Context) (Out, error)) func(*http.Request, none) (Out, error) {
	return func(r *http.Request, _ none) (Out, error) { return call(r.Context()) }
}

func ofKey[Out any](call func(context.Context, string) (Out, error)) func(*http.Request, none) (Out, error) {
	return func(r *http.Request, _ none) (Out, error) { return call(r.Context(), r.FormValue("key")) }
}

func ofBody[In, Out any](call func(context.Context, In) (Out, error)) func(*http.Request, In) (Out, error) {
	return func(r *http.Request, in In) (Out, error) { return call(r.Context(), in) }
}

func handle[In, Out any](s server, pattern, summary string, needs access.Level, call func(*http.Request, In) (Out, error), ch *change[In, Out], query ...string) route {
	run := func(r *http.Request) (out Out, err error) {
		in, err := decode[In](r)
		if err != nil {
			return out, err
		}
		if ch == nil || ch.request(in) == "" {
			return call(r, in)
		}
		if unrecorded := s.control.Record(r.Context(), access.CallerOf(r).Name, pattern, ch.request(in), func() string {
			if out, err = call(r, in); err == nil {
				return ch.outcome(out)
			} else if classify(err).Status < http.StatusInternalServerError {
				return "refused"
			}
			return "failed, and may have taken effect"
		}); unrecorded != nil {
			return out, unrecorded
		}
		return out, err
	}
	return route{pattern, summary, query, needs, reflect.TypeFor[In](), reflect.TypeFor[Out](), func(w http.ResponseWriter, r *http.Request) {
		if access.CallerOf(r).Level < needs {
			Fail(w, http.StatusForbidden, "the view token can only look at the state of the cache: use the admin token")
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
		if result, err := run(r.WithContext(ctx)); err != nil {
			failure := classify(err)
			reply(w, failure.Status, failure)
		} else {
			reply(w, http.StatusOK, result)
		}
	}}
}
