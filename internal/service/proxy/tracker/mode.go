package tracker

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stokercache/stoker/internal/format/resp"
	"github.com/stokercache/stoker/internal/service/proxy/command"
)

// The bounds on one client's prefixes.
const (
	maxPrefixes    = 256
	maxPrefixBytes = 1024
)

// Mode is the options of CLIENT TRACKING ON.
type Mode struct {
	Broadcast, OptIn, OptOut, NoLoop bool
	Prefixes                         []string
}

// With returns the Mode that some options give a client. present is its Mode if tracking is on, and otherwise nil.
// Its errors are in Redis's words, where Redis has them.
func (present *Mode) With(options [][]byte) (Mode, error) {
	next, err := parseMode(options)
	switch {
	case err != nil:
		return Mode{}, err
	case !next.Broadcast && len(next.Prefixes) > 0:
		return Mode{}, errors.New("PREFIX option requires BCAST mode to be enabled")
	case next.Broadcast && (next.OptIn || next.OptOut):
		return Mode{}, errors.New("OPTIN and OPTOUT are not compatible with BCAST")
	case next.OptIn && next.OptOut:
		return Mode{}, errors.New("OPTIN and OPTOUT cannot both be given")
	case present != nil && (present.Broadcast != next.Broadcast || present.OptIn && next.OptOut || present.OptOut && next.OptIn):
		return Mode{}, errors.New("the mode cannot be switched while tracking is on: send CLIENT TRACKING OFF first")
	}

	if next.Broadcast && len(next.Prefixes) == 0 {
		next.Prefixes = []string{""}
	}
	if present != nil {
		next.Prefixes = append(next.Prefixes, present.Prefixes...)
	}
	slices.Sort(next.Prefixes)
	next.Prefixes = slices.Compact(next.Prefixes)
	if len(next.Prefixes) > maxPrefixes || slices.ContainsFunc(next.Prefixes, func(p string) bool { return len(p) > maxPrefixBytes }) {
		return Mode{}, fmt.Errorf("a client may track at most %d prefixes, of %d bytes each", maxPrefixes, maxPrefixBytes)
	}
	return next, nil
}

func parseMode(options [][]byte) (mode Mode, _ error) {
	for len(options) > 0 {
		option := options[0]
		options = options[1:]
		switch {
		case command.Is(option, "bcast"):
			mode.Broadcast = true
		case command.Is(option, "optin"):
			mode.OptIn = true
		case command.Is(option, "optout"):
			mode.OptOut = true
		case command.Is(option, "noloop"):
			mode.NoLoop = true
		case command.Is(option, "prefix") && len(options) > 0:
			mode.Prefixes = append(mode.Prefixes, string(options[0]))
			options = options[1:]
		case command.Is(option, "redirect"):
			return Mode{}, errors.New("REDIRECT needs pub/sub, which the proxy does not serve: use RESP3, and track on the connection itself")
		default:
			return Mode{}, errors.New("syntax error")
		}
	}
	return mode, nil
}

// Describe returns the reply to CLIENT TRACKINGINFO. present is nil if tracking is off.
func (present *Mode) Describe(version resp.Version) []byte {
	flags := []string{"off"}
	redirect := int64(-1)
	var prefixes []string
	if present != nil {
		flags = []string{"on"}
		for i, isSet := range []bool{present.Broadcast, present.OptIn, present.OptOut, present.NoLoop} {
			if isSet {
				flags = append(flags, []string{"bcast", "optin", "optout", "noloop"}[i])
			}
		}
		redirect = 0
		prefixes = present.Prefixes
	}

	reply := resp.Bulk(version.Map(nil, 3), "flags")
	reply = version.Set(reply, len(flags))
	for _, flag := range flags {
		reply = resp.Bulk(reply, flag)
	}
	reply = resp.Int(resp.Bulk(reply, "redirect"), redirect)
	return resp.Strings(resp.Bulk(reply, "prefixes"), prefixes)
}
