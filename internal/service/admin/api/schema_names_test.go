package api

import (
	"reflect"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/heat"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/service/admin/controller"
	"github.com/stokercache/stoker/internal/store/postgres/pulse"
	"github.com/stokercache/stoker/pkg/events"
)

// schemaNames gives each type its name in the OpenAPI file. Generated clients are written
// against these names, so a name stays when its Go type is renamed or changes package.
var schemaNames = map[reflect.Type]string{
	reflect.TypeFor[Changes]():                  "api.Changes",
	reflect.TypeFor[Error]():                    "api.Error",
	reflect.TypeFor[Invalidation]():             "api.Invalidation",
	reflect.TypeFor[Synced]():                   "api.Synced",
	reflect.TypeFor[Value]():                    "api.Value",
	reflect.TypeFor[config.Problem]():           "config.Problem",
	reflect.TypeFor[controller.Applied]():       "controller.Applied",
	reflect.TypeFor[controller.Arc]():           "controller.Arc",
	reflect.TypeFor[controller.AuditRequest]():  "controller.AuditRequest",
	reflect.TypeFor[controller.Audited]():       "controller.Audited",
	reflect.TypeFor[controller.Change]():        "controller.Change",
	reflect.TypeFor[controller.Diagnosis]():     "controller.Diagnosis",
	reflect.TypeFor[controller.Explanation]():   "controller.Explanation",
	reflect.TypeFor[controller.FamilyStatus]():  "controller.FamilyStatus",
	reflect.TypeFor[controller.Finding]():       "controller.Finding",
	reflect.TypeFor[controller.Import]():        "controller.Import",
	reflect.TypeFor[controller.Imported]():      "controller.Imported",
	reflect.TypeFor[controller.ImportedShard](): "controller.ImportedShard",
	reflect.TypeFor[controller.Location]():      "controller.Location",
	reflect.TypeFor[controller.Move]():          "controller.Move",
	reflect.TypeFor[controller.Overview]():      "controller.Overview",
	reflect.TypeFor[controller.Preview]():       "controller.Preview",
	reflect.TypeFor[controller.ShardStatus]():   "controller.ShardStatus",
	reflect.TypeFor[controller.Share]():         "controller.Share",
	reflect.TypeFor[controller.StaleKey]():      "controller.StaleKey",
	reflect.TypeFor[controller.Status]():        "controller.Status",
	reflect.TypeFor[controller.Steering]():      "controller.Steering",
	reflect.TypeFor[controller.Teardown]():      "controller.Teardown",
	reflect.TypeFor[controller.TornDown]():      "controller.TornDown",
	reflect.TypeFor[controller.Trail]():         "controller.Trail",
	reflect.TypeFor[controller.Transfer]():      "controller.Transfer",
	reflect.TypeFor[events.Admin]():             "events.Admin",
	reflect.TypeFor[heat.Report]():              "hotkeys.Report",
	reflect.TypeFor[heat.Usage]():               "hotkeys.Usage",
	reflect.TypeFor[move.Request]():             "move.Request",
	reflect.TypeFor[move.Shard]():               "move.Shard",
	reflect.TypeFor[pulse.Audit]():              "pulse.Audit",
	reflect.TypeFor[pulse.Rates]():              "pulse.Rates",
	reflect.TypeFor[pulse.Report]():             "pulse.Report",
	reflect.TypeFor[topology.Node]():            "shards.Node",
}
