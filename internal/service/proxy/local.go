package proxy

import (
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/batch"
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

// localHandler answers a command whose number of arguments has been checked. args[0] is the command's name.
// It returns the reply, or nil if it has added the command to the batch itself.
type localHandler func(s *session, args [][]byte) []byte

// localHandlers has a handler for each command that is Local.
var localHandlers = map[string]localHandler{
	"hello":       (*session).hello,
	"auth":        (*session).auth,
	"ping":        (*session).ping,
	"echo":        (*session).ping,
	"select":      (*session).selectDB,
	"move":        (*session).move,
	"client":      (*session).client,
	"info":        (*session).info,
	"lolwut":      (*session).lolwut,
	"time":        (*session).time,
	"command":     (*session).command,
	"script":      (*session).script,
	"multi":       (*session).multi,
	"exec":        (*session).exec,
	"discard":     (*session).discard,
	"unwatch":     (*session).unwatch,
	"reset":       (*session).reset,
	"quit":        (*session).quit,
	"stoker.sync": (*session).sync,
}

func (s *session) answerLocally(cmd *command.Command, args [][]byte) {
	handler := localHandlers[cmd.Name]
	reply := handler(s, args)
	if reply != nil {
		s.answer(reply)
	}
}

// sync is STOKER.SYNC. It answers once no later read can return a value older than the commits made so far.
func (s *session) sync([][]byte) []byte {
	s.runBatch()
	if err := s.reader.Sync(s.ctx); err != nil {
		return batch.Failure(err)
	}
	return okReply
}

// script serves SCRIPT from the proxy's own store.
func (s *session) script(args [][]byte) []byte {
	subcommand := args[1]
	switch {
	case command.Is(subcommand, "load") && len(args) == 3:
		sha, refusal := s.scripts.Load(args[2])
		if refusal != nil {
			return refusal
		}
		return resp.Bulk(nil, sha)
	case command.Is(subcommand, "exists") && len(args) > 2:
		return s.scriptsExist(args[2:])
	case command.Is(subcommand, "flush"):
		s.scripts.Empty()
		return okReply
	}
	return unknownSubcommand(subcommand, "LOAD, EXISTS and FLUSH")
}

func (s *session) scriptsExist(shas [][]byte) []byte {
	reply := resp.Array(nil, len(shas))
	for _, sha := range shas {
		var exists int64
		if s.scripts.Has(sha) {
			exists = 1
		}
		reply = resp.Int(reply, exists)
	}
	return reply
}

func unknownSubcommand(subcommand []byte, served string) []byte {
	return resp.Error("ERR unknown subcommand or wrong number of arguments for '%.64s': the proxy serves %s", subcommand, served)
}
