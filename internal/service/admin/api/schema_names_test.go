package api

import (
	"reflect"

	"github.com/stokercache/stoker/internal/core/activity"
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/changelog"
	"github.com/stokercache/stoker/pkg/events"
)

// schemaNames gives each type its name in the OpenAPI file. Generated clients are written
// against these names, so a name stays when its Go type is renamed or changes package.
var schemaNames = map[reflect.Type]string{
	reflect.TypeFor[Changes]():                 "api.Changes",
	reflect.TypeFor[Error]():                   "api.Error",
	reflect.TypeFor[Invalidation]():            "api.Invalidation",
	reflect.TypeFor[Synced]():                  "api.Synced",
	reflect.TypeFor[Value]():                   "api.Value",
	reflect.TypeFor[config.Problem]():          "config.Problem",
	reflect.TypeFor[configure.Applied]():       "configure.Applied",
	reflect.TypeFor[inspect.Arc]():             "inspect.Arc",
	reflect.TypeFor[audit.Request]():           "audit.Request",
	reflect.TypeFor[audit.Result]():            "audit.Result",
	reflect.TypeFor[changelog.Change]():        "changelog.Change",
	reflect.TypeFor[inspect.Diagnosis]():       "inspect.Diagnosis",
	reflect.TypeFor[inspect.Explanation]():     "inspect.Explanation",
	reflect.TypeFor[inspect.FamilyStatus]():    "inspect.FamilyStatus",
	reflect.TypeFor[inspect.Finding]():         "inspect.Finding",
	reflect.TypeFor[configure.Import]():        "configure.Import",
	reflect.TypeFor[configure.Imported]():      "configure.Imported",
	reflect.TypeFor[configure.ImportedShard](): "configure.ImportedShard",
	reflect.TypeFor[inspect.Location]():        "inspect.Location",
	reflect.TypeFor[moves.Move]():              "moves.Move",
	reflect.TypeFor[inspect.Overview]():        "inspect.Overview",
	reflect.TypeFor[moves.Preview]():           "moves.Preview",
	reflect.TypeFor[inspect.ShardStatus]():     "inspect.ShardStatus",
	reflect.TypeFor[moves.Share]():             "moves.Share",
	reflect.TypeFor[audit.StaleKey]():          "audit.StaleKey",
	reflect.TypeFor[inspect.Status]():          "inspect.Status",
	reflect.TypeFor[move.Steering]():           "move.Steering",
	reflect.TypeFor[configure.Teardown]():      "configure.Teardown",
	reflect.TypeFor[configure.TornDown]():      "configure.TornDown",
	reflect.TypeFor[configure.Upgraded]():      "configure.Upgraded",
	reflect.TypeFor[inspect.Trail]():           "inspect.Trail",
	reflect.TypeFor[moves.Transfer]():          "moves.Transfer",
	reflect.TypeFor[events.Admin]():            "events.Admin",
	reflect.TypeFor[heat.Report]():             "hotkeys.Report",
	reflect.TypeFor[heat.Usage]():              "hotkeys.Usage",
	reflect.TypeFor[move.Request]():            "move.Request",
	reflect.TypeFor[move.Shard]():              "move.Shard",
	reflect.TypeFor[activity.Audit]():          "activity.Audit",
	reflect.TypeFor[activity.Rates]():          "activity.Rates",
	reflect.TypeFor[activity.Report]():         "activity.Report",
	reflect.TypeFor[topology.Node]():           "shards.Node",
}
