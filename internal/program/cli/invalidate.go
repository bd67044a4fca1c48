package cli

import (
	"context"
	"errors"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

const timeoutUsage = "how long to wait for every shard to catch up (at most 2m)"

func (v verbs) invalidate() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "invalidate KEY... | --family NAME [--group PART]...",
		Short:   "Clear keys, a group or a whole family, from every tier",
		Example: examples("admin invalidate event:42 event:43", "admin invalidate --family catalogue --group 7", "admin invalidate --family event"),
	}
	family := cmd.Flags().String("family", "", "clear every key of this family")
	group := cmd.Flags().StringArray("group", nil, "clear only the group that has this part; repeat it for each part that the group has")
	timeout := cmd.Flags().Duration("timeout", api.DefaultSyncTimeout, timeoutUsage)
	cmd.Args = func(_ *cobra.Command, keys []string) error { return checkInvalidation(keys, *family, *group) }

	return v.verb(cmd, func(ctx context.Context, c call) error {
		synced, err := c.api.Invalidate(ctx, api.Invalidation{Keys: c.args, Family: *family, Group: *group}, *timeout)
		if err != nil {
			return err
		}
		return show(c, synced, func(printf view.Printer, synced api.Synced) {
			printf("Cleared in %v.", view.Seconds(synced.Seconds))
		})
	})
}

func checkInvalidation(keys []string, family string, group []string) error {
	namesKeys := len(keys) > 0
	namesFamily := family != ""
	if namesKeys == namesFamily {
		return errors.New("name either keys or a family")
	}
	if len(group) > 0 && !namesFamily {
		return errors.New("name the group's family with --family")
	}
	// JSON would turn any other bytes into another key, without a word.
	if slices.ContainsFunc(slices.Concat(keys, group), func(key string) bool { return !utf8.ValidString(key) }) {
		return errors.New("a key must be UTF-8 text")
	}
	return nil
}

func (v verbs) sync() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sync",
		Short:   "Wait until no shard has a value older than the commits made so far",
		Args:    cobra.NoArgs,
		Example: examples("psql -c \"UPDATE events SET name = 'Encore' WHERE id = 42\" && admin sync && admin get event:42"),
	}
	timeout := cmd.Flags().Duration("timeout", api.DefaultSyncTimeout, timeoutUsage)

	return v.verb(cmd, func(ctx context.Context, c call) error {
		synced, err := c.api.Sync(ctx, *timeout)
		if err != nil {
			return err
		}
		return show(c, synced, func(printf view.Printer, synced api.Synced) {
			printf("In sync after %v.", view.Seconds(synced.Seconds))
		})
	})
}
