package cli

import (
	"bufio"
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/service/admin/controller"
)

func (v verbs) doctor() *cobra.Command {
	return v.verb(&cobra.Command{
		Use: "doctor", Short: "Check Postgres, Kafka and every shard; exit 1 on a problem", Args: cobra.NoArgs, Example: "  admin doctor",
	}, func(ctx context.Context, c call) error {
		d, err := c.api.Doctor(ctx)
		if err != nil {
			return err
		}
		err = show(c, d, func(printf printer) {
			for _, f := range d.Findings {
				printf("%s", strings.TrimSuffix(string(f.Severity)+"\t"+f.Subject+": "+f.Found, ": "))
				if f.Consequence != "" {
					printf("\t  so: %s", f.Consequence)
				}
				if f.Fix != "" {
					printf("\t  fix: %s", f.Fix)
				}
			}
		})
		has := func(s controller.Severity) bool {
			return slices.ContainsFunc(d.Findings, func(f controller.Finding) bool { return f.Severity == s })
		}
		switch {
		case err == nil && has(controller.Problem):
			return exitNone
		case err == nil && has(controller.Unchecked):
			return exitFailed
		}
		return err
	})
}

func (v verbs) teardown() *cobra.Command {
	cmd := &cobra.Command{
		Use: "teardown", Short: "Remove the slot, the publication and the schema, and empty the shards", Args: cobra.NoArgs,
		Example: "  admin teardown\n  admin teardown --confirm stoker",
	}
	confirm := cmd.Flags().String("confirm", "", "the name of the schema, in place of the question")
	return v.verb(cmd, func(ctx context.Context, c call) error {
		if *confirm == "" {
			s, err := c.api.Status(ctx)
			if err != nil {
				return err
			}
			c.note("This drops the schema, the publication and the slot %s, and empties %d shards. Your own tables stay.\nType %[1]s to go on:", s.Schema, len(s.Shards))
			answer := make(chan string, 1)
			go func() {
				line, _ := bufio.NewReader(c.in).ReadString('\n')
				answer <- strings.TrimSpace(line)
			}()
			select {
			case *confirm = <-answer:
			case <-ctx.Done():
				return exitInterrupted
			}
		}
		done, err := c.api.Teardown(ctx, controller.Teardown{Confirm: *confirm})
		if err != nil {
			return err
		}
		return show(c, done, func(printf printer) {
			printf("Removed the schema, the publication and the slot %s. Emptied: %s.", done.Name, list(done.Emptied))
			if len(done.Missed) > 0 {
				printf("Not emptied, so do that yourself: %s.", list(done.Missed))
			}
			printf("Now stop the services. Kafka's topics are left as they are.")
		})
	})
}
