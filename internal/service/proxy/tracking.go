package proxy

import (
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
	"github.com/stokercache/stoker/internal/service/proxy/plan"
)

// clientTracking is CLIENT TRACKING ON|OFF [option...].
func (s *session) clientTracking(args [][]byte) []byte {
	switch {
	case s.replaying != nil:
		return resp.Error("ERR CLIENT TRACKING cannot be part of a transaction: send it before MULTI")
	case command.Is(args[2], "off"):
		s.runBatch()
		s.stopTracking()
		return okReply
	case !command.Is(args[2], "on"):
		return resp.Error("ERR syntax error")
	case s.state().Config.Format == config.FirstFormat:
		return s.replyOrFailure(nil, plan.ErrFirstFormat)
	}

	mode, err := s.tracking.Mode().With(args[3:])
	if err != nil {
		return s.replyOrFailure(nil, err)
	}
	if s.version != 3 {
		return resp.Error("ERR tracking needs RESP3 for its pushes: send HELLO 3 first")
	}
	if refusal := plan.Lacks(s.user, rights.Read, "client|tracking"); refusal != nil {
		return refusal
	}

	s.runBatch()
	if s.tracking != nil {
		s.tracking.SetMode(mode)
		return okReply
	}
	// A fault of the connection ends the session's read too.
	send := func(add func([]byte) []byte) { _ = s.out.Send(maxUnread, add) }
	s.tracking = s.tracker.Add(s.ctx, mode, s.user.Covers, send)
	return okReply
}

// clientCaching is CLIENT CACHING YES|NO, which holds for the next command or transaction.
func (s *session) clientCaching(answer []byte) []byte {
	mode := s.tracking.Mode()
	switch {
	case mode == nil:
		return resp.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case !command.Is(answer, "yes", "no"):
		return resp.Error("ERR syntax error")
	case command.Is(answer, "yes") && !mode.OptIn:
		return resp.Error("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case command.Is(answer, "no") && !mode.OptOut:
		return resp.Error("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	}
	s.opted = true
	return okReply
}

// tracks reports whether the client may cache the present command's read of a key.
func (s *session) tracks(name string) bool {
	if s.tracking == nil {
		return false
	}
	_, key := topology.CutDatabase(name)
	return s.tracking.Tracks(key, s.opted)
}

func (s *session) stopTracking() {
	if s.tracking != nil {
		s.tracking.Close()
		s.tracking = nil
	}
}
