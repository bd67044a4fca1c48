// Package plan decides how a command that has keys is to run, or why it may not. It does no I/O.
//
// Read plan.go first. atomic.go has what a transaction must be like to run in one piece, and retry.go what may be sent again.
package plan

import (
	"errors"
	"slices"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/service/proxy/familykeys"
)

// ErrFirstFormat refuses what a process of the first release would get wrong.
var ErrFirstFormat = errors.New("this deployment has format 1, which has only database 0 and no client-side caching: run `admin upgrade`")

var crossSlot = resp.Error("CROSSSLOT these keys could lie on different shards, and this must be atomic: " +
	"name them with one hash tag, like {user:1}:a and {user:1}:b, or list their prefix in plain_keys.together")

// Way is how a command runs.
type Way int

// The ways. The first three are pieces of a batch, and the others are steps that the proxy carries out one by one.
const (
	Whole       Way = iota // on plain keys, by one shard
	Split                  // with a piece for each key
	ReadFamily             // from the value of one family key
	WriteFamily            // by package familykeys
	Across                 // by package across
)

// Planner plans for one client, under one state.
type Planner struct {
	State    *deployment.State
	User     *rights.User
	Database topology.Database
}

// Plan returns the use of a command that is not Local and how it runs, or else an error reply.
func (p Planner) Plan(cmd *command.Command, request resp.Request) (_ command.Use, _ Way, refusal []byte) {
	use, refusal := p.Check(cmd, request)
	if refusal != nil {
		return use, 0, refusal
	}
	var way Way
	if key, matching := FirstFamilyKey(p.State, use.Names); matching != nil {
		way, refusal = p.withFamilyKey(use, key, matching)
	} else {
		way, refusal = p.withPlainKeys(use)
	}
	return use, way, refusal
}

// Check returns the use of any command that has keys, or an error reply if it is malformed or not the user's to make.
func (p Planner) Check(cmd *command.Command, request resp.Request) (_ command.Use, refusal []byte) {
	use, err := cmd.In(p.Database, request)
	switch {
	case err != nil:
		return use, batch.Failure(err)
	case p.State.Config.Format == config.FirstFormat && slices.ContainsFunc(use.Names, topology.InOtherDatabase):
		return use, batch.Failure(ErrFirstFormat)
	case p.User.Unlimited():
		return use, nil
	}
	for _, key := range use.Keys {
		if !p.User.Covers(key) {
			return use, resp.Error("NOPERM user %s has no prefix that %.100q begins with: add one to its line of STOKER_PROXY_USERS, and restart the proxy", p.User.Name, key)
		}
	}
	return use, Lacks(p.User, use.Needs(), cmd.Name)
}

// Lacks returns the error reply for a user that does not have the rights that a command needs, and otherwise nil.
func Lacks(user *rights.User, needed rights.Right, name string) []byte {
	if user.Has(needed) {
		return nil
	}
	return resp.Error("NOPERM user %s needs the rights %s for '%s': add them to its line of STOKER_PROXY_USERS, and restart the proxy", user.Name, needed, name)
}

func (p Planner) withPlainKeys(use command.Use) (_ Way, refusal []byte) {
	inseparable := p.State.Inseparable(use.Names...)
	// A call that deletes may have only one key: see plainkeys.Deletes.
	deletesSeveral := use.Effect == command.Deletes && len(use.Names) > 1
	// Like twemproxy, which may still be running the same script on the same keys.
	byFirstKey := use.IsScript() && p.State.AwaitsTakeover

	switch {
	case use.LacksValue(len(use.Request.Args)):
		return 0, command.WrongArity(use.Name)
	case use.Merge != command.Whole && (!inseparable || deletesSeveral):
		return Split, nil
	case use.Name == "move" && inseparable:
		return Across, nil
	case inseparable || byFirstKey:
		return Whole, nil
	case use.Across == command.Never || p.State.Config.CrossShard == config.Refuse:
		return 0, crossSlot
	}
	return Across, nil
}

// aspects has the commands that read one family key.
var aspects = map[string]batch.Aspect{
	"get": batch.Value, "strlen": batch.Length, "type": batch.Type, "ttl": batch.Seconds, "pttl": batch.Milliseconds,
}

// AspectOf returns what a command whose Way is ReadFamily asks.
func AspectOf(cmd *command.Command) batch.Aspect { return aspects[cmd.Name] }

func (p Planner) withFamilyKey(use command.Use, key string, matching *family.Family) (_ Way, refusal []byte) {
	_, reads := aspects[use.Name]
	switch {
	case use.LacksValue(len(use.Request.Args)):
		return 0, command.WrongArity(use.Name)
	case reads || use.Name == "getex" && len(use.Request.Args) == 2:
		return ReadFamily, nil
	case use.Merge != command.Whole && use.Effect == command.Reads:
		return Split, nil
	case use.Effect == command.Deletes:
		return WriteFamily, nil
	case use.Merge == command.Whole && !familykeys.Serves(use.Command):
		return 0, resp.Error("ERR %.100q is a key of family %s, which takes only GET, MGET, EXISTS, TTL, TYPE, DEL and their like, "+
			"and SET and EXPIRE if the application fills it: for anything else, use a key that fits no family", key, matching.Name)
	}

	for _, name := range use.Names {
		if p.State.Config.Families.NameOf(name) == "" {
			continue
		}
		if err := familykeys.CheckSettable(p.State, name); err != nil {
			return 0, batch.Failure(err)
		}
	}
	return WriteFamily, nil
}

// FirstFamilyKey returns the first of names that a family matches, and that family. It is nil if all are plain.
func FirstFamilyKey(state *deployment.State, names []string) (string, *family.Family) {
	for _, name := range names {
		if matching, _ := state.Config.Families.Of(name); matching != nil {
			return name, matching
		}
	}
	return "", nil
}
