package proxy

import (
	"strconv"
	"time"

	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/about"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/service/proxy/keyspace"
	"github.com/stokercache/stoker/internal/service/proxy/plan"
	"github.com/stokercache/stoker/internal/store/redis/plainkeys"
)

// localHandler answers a command whose number of arguments has been checked. args[0] is the command's name.
// It returns the reply, or nil if it has added the command to the batch itself.
type localHandler func(s *session, args [][]byte) []byte

// localHandlers returns a handler for each command that is Local.
func localHandlers() map[string]localHandler {
	return map[string]localHandler{
		"hello":       (*session).hello,
		"auth":        (*session).auth,
		"ping":        (*session).ping,
		"echo":        (*session).ping,
		"select":      (*session).selectDB,
		"client":      (*session).client,
		"info":        (*session).info,
		"config":      (*session).config,
		"lolwut":      (*session).lolwut,
		"time":        (*session).time,
		"command":     (*session).command,
		"script":      (*session).script,
		"multi":       (*session).multi,
		"exec":        (*session).exec,
		"discard":     (*session).discard,
		"watch":       (*session).watchKeys,
		"unwatch":     (*session).unwatch,
		"reset":       (*session).reset,
		"quit":        (*session).quit,
		"stoker.sync": (*session).sync,
		"scan":        onKeyspace(rights.Read, keyspace.View.Scan),
		"keys":        onKeyspace(rights.Read, keyspace.View.Keys),
		"dbsize":      onKeyspace(rights.Read, keyspace.View.Size),
		"randomkey":   onKeyspace(rights.Read, keyspace.View.RandomKey),
		"flushdb":     (*session).flush,
		"flushall":    (*session).flush,
	}
}

// sync is STOKER.SYNC. It answers once no later read can return a value older than the commits made so far.
func (s *session) sync([][]byte) []byte {
	s.runBatch()
	err := s.reader.Sync(s.ctx)
	// Rule sync-after-pushes: STOKER.SYNC answers behind the pushes for all that came before it. Without it: a key is written
	// through another proxy; the shard's notice is slow; STOKER.SYNC answers; the client serves the old value from its memory.
	if s.tracking != nil {
		s.tracker.CatchUp()
	}
	return s.replyOrFailure(okReply, err)
}

// onKeyspace returns the handler of a command on all keys.
func onKeyspace(needed rights.Right, run func(keyspace.View, [][]byte) ([]byte, error)) localHandler {
	return func(s *session, args [][]byte) []byte {
		if refusal := plan.Lacks(s.user, needed, command.LookUp(args[0]).Name); refusal != nil {
			return refusal
		}
		s.beforeStep()
		call := func(calls ...*plainkeys.Call) {
			s.batchState = nil // a walk can outlast several rings
			s.call(calls...)
		}
		view := keyspace.View{
			Ctx: s.ctx, Reader: s.reader, User: s.user, Database: s.database, Version: s.version, Call: call, Turns: s.walks,
		}
		return s.replyOrFailure(run(view, args))
	}
}

// flush is FLUSHDB and FLUSHALL.
func (s *session) flush(args [][]byte) []byte {
	reply := onKeyspace(rights.Flush, keyspace.View.Flush)(s, args)
	if !resp.IsError(reply) {
		s.tracker.FlushAll() // as Redis does; the clients of other proxies are told of each key
	}
	return reply
}

// script is SCRIPT.
func (s *session) script(args [][]byte) []byte {
	subcommand := args[1]
	switch {
	case command.Is(subcommand, "load") && len(args) == 3:
		return s.replyOrFailure(s.scripts.Load(s.ctx, s.state().Layout, args[2]))
	case command.Is(subcommand, "exists") && len(args) > 2 && len(args) <= maxScriptsAsked:
		reply := resp.Array(nil, len(args[2:]))
		for _, sha := range args[2:] {
			reply = resp.Bool(reply, s.scripts.Exists(s.ctx, s.state().Layout, sha))
		}
		return reply
	case command.Is(subcommand, "flush"):
		if refusal := plan.Lacks(s.user, rights.Flush, "script|flush"); refusal != nil {
			return refusal
		}
		s.beforeStep()
		return s.replyOrFailure(okReply, s.scripts.Empty(s.ctx, s.state().Layout))
	}
	return command.UnknownSubcommand(subcommand, "LOAD, FLUSH, and EXISTS of under 1,000 scripts")
}

// maxScriptsAsked bounds the arguments of SCRIPT EXISTS, which asks every shard for each.
const maxScriptsAsked = 1001

// ping is PING [text], and also ECHO text.
func (s *session) ping(args [][]byte) []byte {
	switch len(args) {
	case 1:
		return []byte("+PONG\r\n")
	case 2:
		return resp.Bulk(nil, args[1])
	}
	return command.WrongArity("ping")
}

// time gives the proxy's own clock, in seconds and microseconds.
func (s *session) time([][]byte) []byte {
	now := time.Now()
	return resp.Strings(nil, []string{strconv.FormatInt(now.Unix(), 10), strconv.Itoa(now.Nanosecond() / 1000)})
}

func (s *session) lolwut([][]byte) []byte { return resp.Bulk(nil, "Stoker "+s.options.Version+"\n") }

func (s *session) info(args [][]byte) []byte {
	if s.replaying == nil {
		s.runBatch() // so that it counts the keys of the commands before it
	}
	return s.reporter.Info(s.ctx, s.user, args)
}

func (s *session) config(args [][]byte) []byte {
	return s.reporter.Config(s.ctx, s.user, s.version, args)
}

func (s *session) command(args [][]byte) []byte { return about.Command(s.version, args) }
