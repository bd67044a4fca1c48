package api

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/stokercache/stoker/internal/base/access"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/audit"
	"github.com/stokercache/stoker/internal/service/admin/configure"
	"github.com/stokercache/stoker/internal/service/admin/home"
	"github.com/stokercache/stoker/internal/service/admin/moves"
)

// wording puts a request and its success into words, for the record of changes.
// The view token can read that record, so it must not quote what could hold a secret.
type wording[In, Out any] struct {
	request func(In) string // "" for one that changes nothing, and so is not recorded
	outcome func(Out) string
}

// recorded returns an operation that runs do as an entry in the record of changes.
func recorded[In, Out any](s server, pattern string, do operation[In, Out], words *wording[In, Out]) operation[In, Out] {
	return func(r *http.Request, in In) (out Out, err error) {
		request := words.request(in)
		if request == "" {
			return do(r, in)
		}

		unrecorded := s.control.Record(r.Context(), access.CallerOf(r).Name, pattern, request, func() string {
			out, err = do(r, in)
			if err != nil {
				return failureOutcome(err)
			}
			return words.outcome(out)
		})
		if unrecorded != nil {
			return out, unrecorded
		}
		return out, err
	}
}

// failureOutcome does not quote the error, which may quote the request.
func failureOutcome(err error) string {
	if classify(err).Status < http.StatusInternalServerError {
		return "refused"
	}
	return "failed, and may have taken effect"
}

// The wording of each route that makes a change.
var (
	applyWording = &wording[yamlFile, configure.Applied]{
		request: func(yamlFile) string { return "apply stoker.yaml" },
		outcome: func(applied configure.Applied) string {
			altered := when(len(applied.Altered) > 0, fmt.Sprint("; tables altered: ", len(applied.Altered)))
			return fmt.Sprintf("version %d; families flushed: %d%s", applied.Version, len(applied.Flushed), altered)
		},
	}
	submitWording = &wording[move.Request, moves.Move]{request: moveRequest, outcome: moveOutcome}
	steerWording  = &wording[move.Steering, moves.Move]{
		request: func(in move.Steering) string { return "move " + string(in.Action) + rateOf(in.Rate) },
		outcome: moveOutcome,
	}
	importWording = &wording[configure.Import, configure.Imported]{
		request: func(in configure.Import) string { return when(!in.DryRun, "import a pool") },
		outcome: func(imported configure.Imported) string { return "pool " + imported.Pool },
	}
	invalidateWording = &wording[Invalidation, Synced]{
		request: invalidationRequest,
		outcome: func(Synced) string { return "done" },
	}
	auditWording = &wording[audit.Request, audit.Result]{
		request: func(in audit.Request) string { return when(in.Repair, "repair "+safe(in.Shard)) },
		outcome: func(audited audit.Result) string { return fmt.Sprintf("cleared %d keys", len(audited.Stale)) },
	}
	upgradeWording = &wording[none, configure.Upgraded]{
		request: func(none) string { return "upgrade" },
		outcome: func(out configure.Upgraded) string { return fmt.Sprint("format ", out.Format) },
	}
	adoptWording = &wording[home.Adoption, home.Adopted]{
		request: func(in home.Adoption) string { return "adopt" + when(in.Fresh, " --fresh") + when(in.Wipe, " --wipe") },
		outcome: func(home.Adopted) string { return "done" },
	}
	teardownWording = &wording[configure.Teardown, configure.TornDown]{
		request: func(configure.Teardown) string { return "tear down" },
		outcome: func(configure.TornDown) string { return "done" },
	}
)

func moveRequest(in move.Request) string {
	words := []string{safe(string(in.Kind))}
	for _, shard := range in.Shards {
		words = append(words, safe(shard.ID)+when(shard.Addr != "", "="+safe(shard.Addr)))
	}
	return strings.Join(words, " ") + when(in.Force, " by force") + when(in.Wipe, " with a wipe") + rateOf(in.Rate)
}

func moveOutcome(out moves.Move) string { return fmt.Sprintf("move %d", out.ID) }

func invalidationRequest(in Invalidation) string {
	if len(in.Group) > 0 {
		return fmt.Sprintf("clear group %q of family %s", in.Group, in.Family)
	}
	if len(in.Keys) == 0 {
		return "flush family " + in.Family
	}
	return fmt.Sprintf("clear %d keys, the first being %q", len(in.Keys), in.Keys[0])
}

func rateOf(rate *int) string {
	if rate == nil {
		return ""
	}
	return fmt.Sprintf(" at rate %d", *rate)
}

// when returns text if the condition is true, and otherwise nothing.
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
