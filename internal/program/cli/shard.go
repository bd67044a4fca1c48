package cli

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/core/move"
)

const wipeUsage = "delete whatever the new server holds"

// group returns a command that only has verbs, and fails on an unknown one.
func group(use, short string, verbs ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, RunE: func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("unknown command %q: see `%s --help`", args[0], cmd.CommandPath())
		}
		return cmd.Help()
	}}
	cmd.AddCommand(verbs...)
	return cmd
}

func (v verbs) shard() *cobra.Command {
	return group("shard", "Add, remove or replace shards", v.shardAdd(), v.shardRemove(), v.shardReplace())
}

func (v verbs) shardAdd() *cobra.Command {
	r := move.Request{Kind: move.Add}
	cmd := &cobra.Command{
		Use: "add ID HOST:PORT [ID HOST:PORT...]", Short: "Add shards, and warm them before they serve",
		Example: "  admin shard add s4 10.0.0.4:6379 --dry-run\n  admin shard add s4 10.0.0.4:6379 s5 10.0.0.5:6379 --rate 5000 --wait",
	}
	weight := cmd.Flags().Int("weight", 1, "each new shard's share, relative to the others (1 to 100)")
	cmd.Flags().BoolVar(&r.Wipe, "wipe", false, wipeUsage)
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) == 0 || len(args)%2 != 0 {
			return errors.New("give an id and an address for each shard")
		}
		if *weight < 1 {
			return fmt.Errorf("--weight is %d: use 1 to 100", *weight)
		}
		return nil
	}
	return v.mover(cmd, func(args []string) move.Request {
		for pair := range slices.Chunk(args, 2) {
			r.Shards = append(r.Shards, move.Shard{ID: pair[0], Addr: pair[1], Weight: *weight})
		}
		return r
	})
}

func (v verbs) shardRemove() *cobra.Command {
	r := move.Request{Kind: move.Remove}
	cmd := &cobra.Command{
		Use: "remove ID...", Short: "Remove shards, once the others are warm", Args: cobra.MinimumNArgs(1),
		Example: "  admin shard remove s4 --wait\n  admin shard remove s2 --force    # s2 is dead",
	}
	cmd.Flags().BoolVar(&r.Force, "force", false, "take them out now, ahead of any move, and warm their ranges afterwards")
	return v.mover(cmd, func(ids []string) move.Request { return named(r, ids) })
}

func (v verbs) shardReplace() *cobra.Command {
	r := move.Request{Kind: move.Replace}
	cmd := &cobra.Command{
		Use: "replace ID HOST:PORT", Short: "Swap the server behind an id, and move no other range", Args: cobra.ExactArgs(2),
		Example: "  admin shard replace s2 10.0.0.9:6379 --wait",
	}
	cmd.Flags().BoolVar(&r.Force, "force", false, "swap now, without the old server, and warm the new one afterwards")
	cmd.Flags().BoolVar(&r.Wipe, "wipe", false, wipeUsage)
	return v.mover(cmd, func(args []string) move.Request {
		r.Shards = []move.Shard{{ID: args[0], Addr: args[1]}}
		return r
	})
}

func (v verbs) warm() *cobra.Command {
	return v.mover(&cobra.Command{
		Use: "warm [ID]", Short: "Load the hot keys that one shard, or every shard, is missing", Args: cobra.MaximumNArgs(1),
		Example: "  admin warm --wait\n  admin warm s2 --rate 1000",
	}, func(ids []string) move.Request { return named(move.Request{Kind: move.Warm}, ids) })
}

func named(r move.Request, ids []string) move.Request {
	for _, id := range ids {
		r.Shards = append(r.Shards, move.Shard{ID: id})
	}
	return r
}
