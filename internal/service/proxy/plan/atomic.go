package plan

import (
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

// Transaction checks the commands of a transaction in turn. The zero Transaction has had none, and watches nothing.
type Transaction struct {
	// Watching says that it depends on a WATCH.
	Watching bool
	// Anchor has one of the plain keys that it has used or watched so far, if it has any and must be atomic.
	Anchor []string
}

// MustBeAtomic reports whether t may run only in one piece, on one shard.
func (t *Transaction) MustBeAtomic(p Planner) bool {
	return t.Watching || p.State.Config.CrossShard == config.Refuse
}

// Watch adds the keys of a WATCH, or else returns an error reply.
func (t *Transaction) Watch(p Planner, use command.Use) (refusal []byte) {
	if key, matching := FirstFamilyKey(p.State, use.Names); matching != nil {
		return resp.Error("ERR %.100q is a key of family %s, which changes with its rows and cannot be watched: "+
			"use a plain key, or a transaction in Postgres", key, matching.Name)
	}
	t.Watching = true
	return t.anchor(p, use.Names)
}

// Add checks the next command, and returns an error reply if it may not be part of t. A SELECT changes p's database.
func (t *Transaction) Add(p *Planner, cmd *command.Command, request resp.Request) (refusal []byte) {
	switch {
	case !cmd.CanBeQueued():
		return resp.Error("ERR '%s' cannot be part of a transaction: send it before MULTI", cmd.Name)
	case cmd.OnlyAnswers():
		return nil
	case cmd.Local && t.MustBeAtomic(*p):
		return notAtomic(cmd)
	case cmd.Name == "select":
		database, err := command.ParseDatabase(request.Args[1])
		if err != nil {
			return batch.Failure(err)
		}
		p.Database = database
		return nil
	case cmd.Local:
		return nil
	case cmd.FailsInTurn(p.Database, request):
		return nil // as in Redis, it fails in its turn
	}

	use, way, refusal := p.Plan(cmd, request)
	if refusal != nil || !t.MustBeAtomic(*p) {
		return refusal
	}
	if way == WriteFamily || cmd.Name == "move" {
		return notAtomic(cmd)
	}
	ofFamily := func(name string) bool { return p.State.Config.Families.NameOf(name) != "" }
	return t.anchor(*p, slices.DeleteFunc(slices.Clone(use.Names), ofFamily))
}

func (t *Transaction) anchor(p Planner, names []string) (refusal []byte) {
	all := slices.Concat(t.Anchor, names)
	if !p.State.Inseparable(all...) {
		return crossSlot
	}
	t.Anchor = all[:min(1, len(all))]
	return nil
}

func notAtomic(cmd *command.Command) []byte {
	return resp.Error("ERR the proxy carries out this '%s' by itself, so it cannot be atomic with the rest, as WATCH or "+
		"`proxy.cross_shard: refuse` asks: send it outside the transaction", cmd.Name)
}
