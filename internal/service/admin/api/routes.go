package api

import (
	"net/http"
	"reflect"
	"slices"

	"github.com/stokercache/stoker/internal/base/access"
)

// route is one operation. schemas/openapi.json is made from the list of them.
type route struct {
	pattern, summary string
	query            []string // the names of its parameters
	needs            access.Level
	in, out          reflect.Type // of the bodies
	http.HandlerFunc
}

// routes returns every operation of the API.
func (s server) routes() []route {
	return slices.Concat(s.viewRoutes(), s.readRoutes(), s.changeRoutes())
}

// viewRoutes show the state of the cache, and no value. The view token is enough for them.
func (s server) viewRoutes() []route {
	return []route{
		handle(s, "GET /v1/status", "The ring, the shards, the families and the moves",
			access.View, ofNothing(s.control.Status), nil),
		handle(s, "GET /v1/overview", "All that the dashboard shows",
			access.View, s.overview, nil),
		handle(s, "GET /v1/hot-keys", "The keys that are used most, and the biggest",
			access.View, s.hotKeys, nil),
		handle(s, "GET /v1/changes", "The last 100 changes before an id, with their callers",
			access.View, s.changes, nil, "before"),
		handle(s, "GET /v1/moves/{id}", "One move",
			access.View, s.move, nil),
		handle(s, "GET /v1/location", "The shard that serves a key",
			access.View, ofKey(s.control.Locate), nil, "key"),
		handle(s, "GET /v1/diagnosis", "Check Postgres, Kafka and every shard",
			access.View, s.diagnosis, nil),
	}
}

// readRoutes need the admin token, and are not recorded as changes.
func (s server) readRoutes() []route {
	return []route{
		handle(s, "GET /v1/value", "A value, read through the cache",
			access.Full, s.value, nil, "key"),
		handle(s, "GET /v1/explanation", "A key's value, state and last invalidation",
			access.Full, ofKey(s.control.Explain), nil, "key"),
		handle(s, "POST /v1/sync", "Wait until the cache has caught up with Postgres",
			access.Full, s.sync, nil, "timeout"),
		handle(s, "POST /v1/config/plan", "What applying stoker.yaml would do",
			access.Full, s.plan, nil, "alter_tables"),
		handle(s, "POST /v1/moves/preview", "What a move would do",
			access.Full, ofBody(s.control.Preview), nil),
	}
}

// changeRoutes need the admin token, and are recorded with their caller.
func (s server) changeRoutes() []route {
	return []route{
		handle(s, "PUT /v1/config", "Check and store stoker.yaml",
			access.Full, s.apply, applyWording, "alter_tables"),
		handle(s, "POST /v1/moves", "Add, remove, replace or warm shards, or take over a pool",
			access.Full, ofBody(s.control.Submit), submitWording),
		handle(s, "POST /v1/moves/steer", "Pause, resume, cancel or roll back a move, or set its rate",
			access.Full, ofBody(s.control.Steer), steerWording),
		handle(s, "POST /v1/imports", "Adopt a pool of twemproxy",
			access.Full, ofBody(s.control.Import), importWording),
		handle(s, "POST /v1/invalidations", "Clear keys, or a family, from every tier",
			access.Full, s.invalidate, invalidateWording, "timeout"),
		handle(s, "POST /v1/audits", "Compare a page of one shard's keys with Postgres",
			access.Full, ofBody(s.control.Audit), auditWording),
		handle(s, "POST /v1/upgrade", "Take the deployment to the latest format",
			access.Full, ofNothing(s.control.Upgrade), upgradeWording),
		handle(s, "POST /v1/adoptions", "Make a copy of the database the deployment's own",
			access.Full, ofBody(s.control.Adopt), adoptWording),
		handle(s, "POST /v1/teardown", "Remove the slot, the publication and the schema",
			access.Full, ofBody(s.control.Teardown), teardownWording),
	}
}
