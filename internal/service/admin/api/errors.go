package api

import (
	"context"
	"errors"
	"net/http"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/pkg/cache"
)

// Error is the body of every reply that is not 200. With a status below 500, the request has changed nothing.
type Error struct {
	Status   int              `json:"-"`
	Message  string           `json:"error"`
	Problems []config.Problem `json:"problems,omitempty"` // of a stoker.yaml
}

func (e *Error) Error() string { return e.Message }

// Fail replies with an Error.
func Fail(w http.ResponseWriter, status int, message string) {
	reply(w, status, Error{Message: message})
}

// classify returns the reply for a route's error. One that it does not know is the service's own fault.
func classify(err error) Error {
	failure := Error{Status: http.StatusServiceUnavailable, Message: err.Error()}
	problems, inFile := errors.AsType[config.Problems](err)
	_, refused := errors.AsType[move.Refusal](err)
	refusedByCache := errors.Is(err, cache.ErrBadKey) || errors.Is(err, cache.ErrNoFamily) ||
		errors.Is(err, cache.ErrNeedsLoader) || errors.Is(err, cache.ErrUnordered)

	switch {
	case inFile, refused, refusedByCache:
		failure.Status = http.StatusUnprocessableEntity
		failure.Problems = problems
	case errors.Is(err, moves.ErrNoMove):
		failure.Status = http.StatusNotFound
	case errors.Is(err, context.DeadlineExceeded):
		failure.Status = http.StatusGatewayTimeout
	}
	return failure
}
