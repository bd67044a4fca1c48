package command

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/format/resp"
)

// longestTTL is far beyond any family's, and keeps a client's number from overflowing a Duration.
const longestTTL time.Duration = 1 << 62

// Set is a SET, SETNX, SETEX or PSETEX of a family's key.
type Set struct {
	Key       string
	Value     []byte
	TTL       time.Duration // 0 if none was given
	IfMissing bool
}

// ParseSet reads the arguments of such a command. Of SET's options it takes only NX and those that give a time to live.
func (c *Command) ParseSet(args [][]byte, now time.Time) (set Set, err error) {
	set = Set{Key: string(args[1]), Value: args[2], IfMissing: c.Name == "setnx"}
	switch c.Name {
	case "set":
		return withOptions(set, args[3:], now)
	case "setex":
		set.Value = args[3]
		set.TTL, err = parsePositiveTTL(timings["ex"], args[2], now)
	case "psetex":
		set.Value = args[3]
		set.TTL, err = parsePositiveTTL(timings["px"], args[2], now)
	}
	return set, err
}

func withOptions(set Set, options [][]byte, now time.Time) (Set, error) {
	for len(options) > 0 {
		option := options[0]
		options = options[1:]
		if Is(option, "nx") {
			set.IfMissing = true
			continue
		}

		how, givesTTL := timings[strings.ToLower(string(option))]
		if !givesTTL || len(options) == 0 || set.TTL != 0 {
			return Set{}, fmt.Errorf("SET of a family's key takes only EX, PX, EXAT, PXAT and NX, not '%.32s'", option)
		}
		ttl, err := parsePositiveTTL(how, options[0], now)
		if err != nil {
			return Set{}, err
		}
		set.TTL = ttl
		options = options[1:]
	}
	return set, nil
}

// ParseExpiry returns the time to live that EXPIRE or its like, PERSIST, GETDEL, or GETEX with an option gives a family's key.
// One that is not above 0 deletes it.
func (c *Command) ParseExpiry(args [][]byte, now time.Time) (time.Duration, error) {
	switch {
	case c.Name == "getdel":
		return 0, nil
	case c.Name == "persist", c.Name == "getex" && len(args) == 3 && Is(args[2], "persist"):
		return longestTTL, nil
	case c.Name == "getex":
		how, givesTTL := timings[strings.ToLower(string(args[2]))]
		if !givesTTL || len(args) != 4 {
			return 0, errors.New("syntax error")
		}
		return parsePositiveTTL(how, args[3], now)
	case len(args) > 3:
		return 0, fmt.Errorf("a family's key always has a time to live, so %s takes no option there", strings.ToUpper(c.Name))
	}
	n, ok := resp.Number(args[2])
	if !ok {
		return 0, errNotANumber
	}
	return timings[optionLike[c.Name]].ttl(n, now), nil
}

// timing is a way to say when a key ends.
type timing struct {
	unit     time.Duration
	absolute bool // counted from 1970
}

var (
	timings = map[string]timing{
		"ex": {unit: time.Second}, "exat": {unit: time.Second, absolute: true},
		"px": {unit: time.Millisecond}, "pxat": {unit: time.Millisecond, absolute: true},
	}
	// optionLike has the option of SET that counts as a command does.
	optionLike = map[string]string{"expire": "ex", "expireat": "exat", "pexpire": "px", "pexpireat": "pxat"}
)

func (t timing) ttl(n int64, now time.Time) time.Duration {
	ttl := time.Duration(min(max(n, 0), int64(longestTTL/t.unit))) * t.unit
	if t.absolute {
		return ttl - time.Duration(now.UnixNano())
	}
	return ttl
}

// parsePositiveTTL gives a time that has passed as the shortest that a key can have.
func parsePositiveTTL(how timing, text []byte, now time.Time) (time.Duration, error) {
	n, ok := resp.Number(text)
	if !ok || n <= 0 {
		return 0, errors.New("invalid expire time in 'set' command")
	}
	return max(how.ttl(n, now), time.Millisecond), nil
}
