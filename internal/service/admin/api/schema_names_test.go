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
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/service/admin/inspect"
	"github.com/stokercache/stoker/internal/service/admin/moves"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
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
	reflect.TypeFor[configure.Applied]():       "controller.Applied",
	reflect.TypeFor[inspect.Arc]():             "controller.Arc",
	reflect.TypeFor[audit.Request]():           "controller.AuditRequest",
	reflect.TypeFor[audit.Result]():            "controller.Audited",
	reflect.TypeFor[changelog.Change]():        "controller.Change",
	reflect.TypeFor[inspect.Diagnosis]():       "controller.Diagnosis",
	reflect.TypeFor[inspect.Explanation]():     "controller.Explanation",
	reflect.TypeFor[inspect.FamilyStatus]():    "controller.FamilyStatus",
	reflect.TypeFor[inspect.Finding]():         "controller.Finding",
	reflect.TypeFor[configure.Import]():        "controller.Import",
	reflect.TypeFor[configure.Imported]():      "controller.Imported",
	reflect.TypeFor[configure.ImportedShard](): "controller.ImportedShard",
	reflect.TypeFor[inspect.Location]():        "controller.Location",
	reflect.TypeFor[moves.Move]():              "controller.Move",
	reflect.TypeFor[inspect.Overview]():        "controller.Overview",
	reflect.TypeFor[moves.Preview]():           "controller.Preview",
	reflect.TypeFor[inspect.ShardStatus]():     "controller.ShardStatus",
	reflect.TypeFor[moves.Share]():             "controller.Share",
	reflect.TypeFor[audit.StaleKey]():          "controller.StaleKey",
	reflect.TypeFor[inspect.Status]():          "controller.Status",
	reflect.TypeFor[move.Steering]():           "controller.Steering",
	reflect.TypeFor[configure.Teardown]():      "controller.Teardown",
	reflect.TypeFor[configure.TornDown]():      "controller.TornDown",
	reflect.TypeFor[inspect.Filling]():         "controller.Filling",
	reflect.TypeFor[inspect.FamilyShare]():     "controller.FamilyShare",
	reflect.TypeFor[home.Adoption]():           "controller.Adoption",
	reflect.TypeFor[home.Adopted]():            "controller.Adopted",
	reflect.TypeFor[configure.Upgraded]():      "controller.Upgraded",
	reflect.TypeFor[configure.Planned]():       "controller.Planned",
	reflect.TypeFor[configure.PlannedFamily](): "controller.PlannedFamily",
	reflect.TypeFor[configure.PlannedRule]():   "controller.PlannedRule",
	reflect.TypeFor[catalog.Alteration]():      "controller.Alteration",
	reflect.TypeFor[inspect.Trail]():           "controller.Trail",
	reflect.TypeFor[moves.Transfer]():          "controller.Transfer",
	reflect.TypeFor[events.Admin]():            "events.Admin",
	reflect.TypeFor[heat.Report]():             "hotkeys.Report",
	reflect.TypeFor[heat.Usage]():              "hotkeys.Usage",
	reflect.TypeFor[move.Request]():            "move.Request",
	reflect.TypeFor[move.Shard]():              "move.Shard",
	reflect.TypeFor[activity.Audit]():          "pulse.Audit",
	reflect.TypeFor[activity.Rates]():          "pulse.Rates",
	reflect.TypeFor[activity.Report]():         "pulse.Report",
	reflect.TypeFor[topology.Node]():           "shards.Node",
}
