package cluster

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/redis/script"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

// Run does in several calls what the script does on a lone server in one. Each call
// is on one key, which works even in a hash slot that is being migrated.
func (c *Cluster) Run(ctx context.Context, code *script.Script, epoch int64, keys []string, args ...any) *redis.Cmd {
	switch code {
	case script.Read.Keys, script.Present.Keys, script.Members:
		return result(c.onKeys(ctx, code, keys, nil, nil))
	case script.Read.Members, script.Present.Members:
		members := args[:len(keys)]
		return result(c.onKeys(ctx, code, keys, nil, members))
	case script.Lease.Keys:
		return result(c.lease(ctx, code, epoch, keys, args[:2], nil))
	case script.Lease.Members:
		members := args[2:][:len(keys)]
		return result(c.lease(ctx, code, epoch, keys, args[:2], members))
	case script.Fill.Keys, script.Fill.Members:
		token := args[:1]
		entries := args[1:]
		return result(c.onKeys(ctx, code, keys, token, entries))
	case script.Put.Keys, script.Put.Members:
		return c.put(ctx, code, epoch, keys, args)
	case script.Amend.Keys, script.Amend.Members:
		return c.amend(ctx, code, epoch, keys, args)
	case script.Clear:
		return c.clear(ctx, epoch, keys, args)
	case script.Remove:
		return result(nil, c.remove(ctx, epoch, keys))
	case script.Watermark, script.Seal, script.Visit, script.Retire, script.Shelve, script.Shelved, script.Unshelve:
		return c.onMarker(ctx, code, epoch, args...)
	}
	// A renewal would need a second key, and plain keys move with their hash slots.
	return result(nil, errors.ErrUnsupported)
}

func result(reply []any, err error) *redis.Cmd { return redis.NewCmdResult(reply, err) }

// lease checks the fence second. If that lets the leases stand, any later flush will find them.
func (c *Cluster) lease(ctx context.Context, code *script.Script, epoch int64, keys []string, tokenAndTTL, members []any) ([]any, error) {
	token := tokenAndTTL[:1]
	reply, err := c.onKeys(ctx, code, keys, tokenAndTTL, members)
	if err != nil {
		c.giveUpLeases(ctx, keys, token, members) // other masters may have granted theirs
		return nil, err
	}
	if err := c.checkFence(ctx, epoch); err != nil {
		c.giveUpLeases(ctx, keys, token, members)
		return nil, err
	}
	return reply, nil
}

// giveUpLeases spares other readers a wait. If it fails, the leases run out. members is nil for ordinary keys.
func (c *Cluster) giveUpLeases(ctx context.Context, keys []string, token, members []any) {
	code := script.Fill.Keys
	var entries []any
	for i := range keys {
		if members != nil {
			code = script.Fill.Members
			entries = append(entries, members[i])
		}
		entries = append(entries, int(keystate.Missing), "", 1)
	}
	_, _ = c.onKeys(ctx, code, keys, token, entries)
}

// put takes its value away again if the feed cannot be told of it, or the fence refuses it.
func (c *Cluster) put(ctx context.Context, code *script.Script, epoch int64, keys []string, args []any) *redis.Cmd {
	reply, err := c.onKeys(ctx, code, keys, args, nil)
	if err != nil {
		return result(nil, err)
	}

	tellErr := c.onMarker(ctx, script.Tell, epoch, keys[0]).Err()
	fenceErr := c.checkFence(ctx, epoch)
	if err := cmp.Or(tellErr, fenceErr); err != nil {
		return result(nil, errors.Join(err, c.unlink(ctx, keys)))
	}
	return redis.NewCmdResult(reply[0], nil)
}

// amend checks the fence first, since the key may be a plain one by now.
func (c *Cluster) amend(ctx context.Context, code *script.Script, epoch int64, keys []string, args []any) *redis.Cmd {
	if err := c.checkFence(ctx, epoch); err != nil {
		return result(nil, err)
	}
	reply, err := c.onKeys(ctx, code, keys, args, nil)
	if err != nil {
		return result(nil, err)
	}
	return result(reply, c.onMarker(ctx, script.Tell, epoch, keys[0]).Err())
}

// clear tells the feed only when the keys are gone (rule tell-after-clear).
func (c *Cluster) clear(ctx context.Context, epoch int64, keys []string, args []any) *redis.Cmd {
	if err := c.unlink(ctx, keys); err != nil {
		return result(nil, err)
	}
	return c.onMarker(ctx, script.Tell, epoch, append([]any{strings.Join(keys, "\x00")}, args...)...)
}

// remove checks the fence first, since a later ring may have given the keys back.
func (c *Cluster) remove(ctx context.Context, epoch int64, keys []string) error {
	if err := c.checkFence(ctx, epoch); err != nil {
		return err
	}
	return c.unlink(ctx, keys)
}

// checkFence fails if the marker refuses the epoch, and otherwise stamps it. The script remove does just that with no keys.
func (c *Cluster) checkFence(ctx context.Context, epoch int64) error {
	return c.onMarker(ctx, script.Remove, epoch).Err()
}

func (c *Cluster) onMarker(ctx context.Context, code *script.Script, epoch int64, args ...any) *redis.Cmd {
	return code.OnMarker.Run(ctx, c.checked, []string{script.MarkerKey}, script.Args(c.identity, epoch, args...)...)
}

// onKeys runs a script on each key, and joins the replies. Each gets forAll as its arguments, and then its part of dealt.
func (c *Cluster) onKeys(ctx context.Context, code *script.Script, keys []string, forAll, dealt []any) ([]any, error) {
	type evalFunc func(context.Context, redis.Scripter, []string, ...any) *redis.Cmd
	cmds := make([]*redis.Cmd, len(keys))
	perKey := len(dealt) / max(1, len(keys))

	// The second round sends the source, for the keys whose masters did not have the script.
	for _, eval := range []evalFunc{code.OnKey.EvalSha, code.OnKey.Eval} {
		pipe := c.checked.Pipeline()
		for i, cmd := range cmds {
			if cmd == nil || redis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") {
				args := slices.Concat(forAll, dealt[i*perKey:(i+1)*perKey])
				cmds[i] = eval(ctx, pipe, keys[i:i+1], script.Args(c.identity, 0, args...)...)
			}
		}
		_, _ = pipe.Exec(ctx) // each command holds its own error
	}

	var reply []any
	for _, cmd := range cmds {
		switch value := cmd.Val().(type) {
		case nil:
			return nil, cmp.Or(cmd.Err(), shardconn.ErrUnavailable)
		case []any:
			reply = append(reply, value...)
		default:
			reply = append(reply, value)
		}
	}
	return reply, nil
}

// unlink deletes a second time what it has found. A MIGRATE that timed out leaves a copy on
// the hash slot's next master, and ASK leads there only once the first copy is gone.
func (c *Cluster) unlink(ctx context.Context, keys []string) error {
	for range 2 {
		pipe := c.checked.Pipeline()
		for _, key := range keys {
			pipe.Unlink(ctx, key)
		}
		cmds, err := pipe.Exec(ctx)
		if err != nil {
			return err
		}

		var found []string
		for i, cmd := range cmds {
			if cmd.(*redis.IntCmd).Val() > 0 {
				found = append(found, keys[i])
			}
		}
		keys = found
	}
	return nil
}
