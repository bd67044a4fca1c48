package cli

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/api"
)

func (v verbs) locate() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "locate KEY",
		Short:   "Print the shard that serves a key",
		Args:    cobra.ExactArgs(1),
		Example: examples("admin locate event:42"),
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		location, err := c.api.Locate(ctx, c.args[0])
		if err != nil {
			return err
		}
		return show(c, location, view.Location)
	})
}

func (v verbs) get() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "get KEY",
		Short:   "Print a value, read through the cache; exit 1 if there is none",
		Args:    cobra.ExactArgs(1),
		Example: examples("admin get event:42", "admin get '{event:42}:tickets' --json"),
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		value, err := c.api.Get(ctx, c.args[0])
		if err != nil {
			return err
		}
		if err := c.showValue(value); err != nil {
			return err
		}
		if !value.Found {
			return exitNone
		}
		return nil
	})
}

// showValue prints text with a line end, and any other value byte for byte.
func (c call) showValue(value api.Value) (err error) {
	switch {
	case c.json:
		err = showJSON(c, value)
	case value.Text != nil:
		_, err = io.WriteString(c.out, *value.Text+"\n")
	case value.Found:
		_, err = c.out.Write(value.Bytes)
	default:
		c.note("%q has no value", value.Key)
	}
	return err
}
