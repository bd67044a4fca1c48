package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/cachepath/fill"
)

func (v verbs) hotKeys() *cobra.Command {
	return v.verb(&cobra.Command{
		Use: "hot-keys", Short: "List the family keys that are read most, and the biggest", Args: cobra.NoArgs, Example: "  admin hot-keys",
	}, func(ctx context.Context, c call) error {
		r, err := c.api.HotKeys(ctx)
		if err != nil {
			return err
		}
		if len(r.Hottest)+len(r.Biggest) == 0 && !c.json {
			c.note("No running client or proxy has reported a key. Each reports every 2 seconds.")
			return nil
		}
		return show(c, r, func(printf printer) {
			printf("HOTTEST\tREADS/S\tBYTES")
			for _, u := range r.Hottest {
				printf("%q\t%d\t%d", u.Key, u.Rate, u.Bytes)
			}
			printf("\nBIGGEST\tBYTES")
			for _, u := range r.Biggest {
				printf("%q\t%d%s", u.Key, u.Bytes, map[bool]string{true: " (too big to cache)"}[u.Bytes > fill.MaxValueBytes])
			}
		})
	})
}
