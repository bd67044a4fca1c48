package command

import (
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/format/resp"
)

// longestTTL is far beyond any family's, and keeps a client's number from overflowing a Duration.
const longestTTL time.Duration = 1 << 62

// Set is a SET, SETEX or PSETEX of a family's key.
type Set struct {
	Key       string
	Value     []byte
	TTL       time.Duration // 0 if none was given
	IfMissing bool
}

// IsSet reports whether ParseSet can read the command.
func (c *Command) IsSet() bool { return c.Name == "set" || c.Name == "setex" || c.Name == "psetex" }

// ParseSet reads the arguments of a command that IsSet. Of SET's options it takes only EX, PX and NX.
func (c *Command) ParseSet(args [][]byte) (Set, error) {
	key := string(args[1])
	if c.Name == "set" {
		return withOptions(Set{Key: key, Value: args[2]}, args[3:])
	}

	unit := time.Second
	if c.Name == "psetex" {
		unit = time.Millisecond
	}
	ttl, err := parseTTL(args[2], unit)
	if err != nil {
		return Set{}, err
	}
	return Set{Key: key, Value: args[3], TTL: ttl}, nil
}

func withOptions(set Set, options [][]byte) (Set, error) {
	for len(options) > 0 {
		option := options[0]
		options = options[1:]
		if Is(option, "nx") {
			set.IfMissing = true
			continue
		}

		givesTTL := Is(option, "ex", "px") && len(options) > 0
		if !givesTTL || set.TTL != 0 {
			return Set{}, fmt.Errorf("SET of a family's key takes only EX, PX and NX, not '%.32s'", option)
		}
		unit := time.Millisecond
		if Is(option, "ex") {
			unit = time.Second
		}
		ttl, err := parseTTL(options[0], unit)
		if err != nil {
			return Set{}, err
		}
		set.TTL = ttl
		options = options[1:]
	}
	return set, nil
}

func parseTTL(text []byte, unit time.Duration) (time.Duration, error) {
	n, ok := resp.Number(text)
	if !ok || n <= 0 {
		return 0, errors.New("invalid expire time in 'set' command")
	}
	return time.Duration(min(n, int64(longestTTL/unit))) * unit, nil
}
