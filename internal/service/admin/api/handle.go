package api

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"reflect"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
)

// yamlFile is a body that is not JSON.
type yamlFile []byte

// none is the body of a route that has none.
type none struct{}

// operation is what a route does with a request and its decoded body.
type operation[In, Out any] = func(*http.Request, In) (Out, error)

// ofNothing is the operation of a function that takes no input.
func ofNothing[Out any](do func(context.Context) (Out, error)) operation[none, Out] {
	return func(r *http.Request, _ none) (Out, error) { return do(r.Context()) }
}

// ofKey is the operation of a function that takes the parameter key.
func ofKey[Out any](do func(context.Context, string) (Out, error)) operation[none, Out] {
	return func(r *http.Request, _ none) (Out, error) { return do(r.Context(), r.FormValue("key")) }
}

// ofBody is the operation of a function that takes the body.
func ofBody[In, Out any](do func(context.Context, In) (Out, error)) operation[In, Out] {
	return func(r *http.Request, in In) (Out, error) { return do(r.Context(), in) }
}

// handle makes the route of an operation. It is recorded as a change unless words is nil.
func handle[In, Out any](
	s server, pattern, summary string, needs access.Level, do operation[In, Out], words *wording[In, Out], query ...string,
) route {
	if words != nil {
		do = recorded(s, pattern, do, words)
	}
	return route{
		pattern:     pattern,
		summary:     summary,
		query:       query,
		needs:       needs,
		in:          reflect.TypeFor[In](),
		out:         reflect.TypeFor[Out](),
		HandlerFunc: serve(needs, do),
	}
}

// serve returns a handler that checks the caller's level, bounds the request, and replies with JSON.
func serve[In, Out any](needs access.Level, do operation[In, Out]) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if access.CallerOf(r).Level < needs {
			Fail(w, http.StatusForbidden, "the view token can only look at the state of the cache: use the admin token")
			return
		}

		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
		r = r.WithContext(ctx)

		in, err := decode[In](r)
		if err != nil {
			replyError(w, err)
			return
		}
		out, err := do(r, in)
		if err != nil {
			replyError(w, err)
			return
		}
		reply(w, http.StatusOK, out)
	}
}

// decode reads a request's body. It refuses a field that it does not know, which may be a misspelt one.
func decode[In any](r *http.Request) (in In, err error) {
	switch body := any(&in).(type) {
	case *none:
	case *yamlFile:
		// The extra byte lets the parser see that the file is too long.
		*body, err = io.ReadAll(io.LimitReader(r.Body, stokeryaml.MaxFileBytes+1))
	default:
		decoder := json.NewDecoder(r.Body)
		decoder.DisallowUnknownFields()
		err = decoder.Decode(body)
	}
	if err != nil {
		return in, move.Refuse("the body is not what this route takes: %.200s", err)
	}
	return in, nil
}

func replyError(w http.ResponseWriter, err error) {
	failure := classify(err)
	reply(w, failure.Status, failure)
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the caller has gone
}
