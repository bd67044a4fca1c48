package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/service/admin/api"
)

func (v verbs) locate() *cobra.Command {
	return v.verb(&cobra.Command{
		Use: "locate KEY", Short: "Print the shard that serves a key", Args: cobra.ExactArgs(1), Example: "  admin locate event:42",
	}, func(ctx context.Context, c call) error {
		l, err := c.api.Locate(ctx, c.args[0])
		if err != nil {
			return err
		}
		return show(c, l, func(printf printer) {
			family, other := "no family", ""
			if l.Family != "" {
				family = "family " + l.Family
			}
			if l.Other != nil {
				other = ", moving: also on " + l.Other.String()
			}
			place := fmt.Sprint("position ", l.Position)
			if l.Slot != nil {
				place = fmt.Sprint("slot ", *l.Slot)
			}
			printf("%s %s (%q, %s, %s%s)", l.Shard, l.Addr, l.Key, family, place, other)
		})
	})
}

func (v verbs) get() *cobra.Command {
	return v.verb(&cobra.Command{
		Use: "get KEY", Short: "Print a value, read through the cache; exit 1 if there is none", Args: cobra.ExactArgs(1),
		Example: "  admin get event:42\n  admin get '{event:42}:tickets' --json",
	}, func(ctx context.Context, c call) error {
		value, err := c.api.Get(ctx, c.args[0])
		switch {
		case err != nil:
			return err
		case c.json:
			err = show(c, value, nil)
		case value.Text != nil:
			_, err = c.out.Write([]byte(*value.Text + "\n"))
		case value.Found:
			_, err = c.out.Write(value.Bytes)
		default:
			c.note("%q has no value", value.Key)
		}
		if err == nil && !value.Found {
			return exitNone
		}
		return err
	})
}

const timeoutUsage = "how long to wait for every shard to catch up (at most 2m)"

func (v verbs) invalidate() *cobra.Command {
	cmd := &cobra.Command{
		Use: "invalidate KEY... | --family NAME", Short: "Clear keys, or a whole family, from every tier",
		Example: "  admin invalidate event:42 event:43\n  admin invalidate --family event",
	}
	family := cmd.Flags().String("family", "", "clear every key of this family")
	timeout := cmd.Flags().Duration("timeout", api.DefaultSyncTimeout, timeoutUsage)
	cmd.Args = func(_ *cobra.Command, keys []string) error {
		if (*family == "") == (len(keys) == 0) {
			return errors.New("name either keys or a family")
		}
		if slices.ContainsFunc(keys, func(key string) bool { return !utf8.ValidString(key) }) {
			return errors.New("a key must be UTF-8 text")
		}
		return nil
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		synced, err := c.api.Invalidate(ctx, api.Invalidation{Keys: c.args, Family: *family}, *timeout)
		if err != nil {
			return err
		}
		return show(c, synced, func(printf printer) { printf("Cleared in %v.", seconds(synced.Seconds)) })
	})
}

func (v verbs) sync() *cobra.Command {
	cmd := &cobra.Command{
		Use: "sync", Short: "Wait until no shard has a value older than the commits made so far", Args: cobra.NoArgs,
		Example: "  psql -c \"UPDATE events SET name = 'Encore' WHERE id = 42\" && admin sync && admin get event:42",
	}
	timeout := cmd.Flags().Duration("timeout", api.DefaultSyncTimeout, timeoutUsage)
	return v.verb(cmd, func(ctx context.Context, c call) error {
		synced, err := c.api.Sync(ctx, *timeout)
		if err != nil {
			return err
		}
		return show(c, synced, func(printf printer) { printf("In sync after %v.", seconds(synced.Seconds)) })
	})
}
