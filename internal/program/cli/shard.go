package cli

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/core/move"
)

const wipeUsage = "delete whatever the new server holds"

func (v verbs) shard() *cobra.Command {
	return group("shard", "Add, remove or replace shards", v.shardAdd(), v.shardRemove(), v.shardReplace())
}

func (v verbs) shardAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add ID HOST:PORT [ID HOST:PORT...]",
		Short: "Add shards, and warm them before they serve",
		Example: examples(
			"admin shard add s4 10.0.0.4:6379 --dry-run",
			"admin shard add s4 10.0.0.4:6379 s5 10.0.0.5:6379 --rate 5000 --wait",
		),
	}
	weight := cmd.Flags().Int("weight", 1, "each new shard's share, relative to the others (1 to 100)")
	wipe := cmd.Flags().Bool("wipe", false, wipeUsage)
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) == 0 || len(args)%2 != 0 {
			return errors.New("give an id and an address for each shard")
		}
		if *weight < 1 {
			return fmt.Errorf("--weight is %d: use 1 to 100", *weight)
		}
		return nil
	}

	return v.ringChanger(cmd, func(args []string) move.Request {
		request := move.Request{Kind: move.Add, Wipe: *wipe}
		for pair := range slices.Chunk(args, 2) {
			request.Shards = append(request.Shards, move.Shard{ID: pair[0], Addr: pair[1], Weight: *weight})
		}
		return request
	})
}

func (v verbs) shardRemove() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove ID...",
		Short:   "Remove shards, once the others are warm",
		Args:    cobra.MinimumNArgs(1),
		Example: examples("admin shard remove s4 --wait", "admin shard remove s2 --force    # s2 is dead"),
	}
	force := cmd.Flags().Bool("force", false, "take them out now, ahead of any move, giving up their plain keys, and warm their ranges afterwards")

	return v.ringChanger(cmd, func(ids []string) move.Request {
		return move.Request{Kind: move.Remove, Shards: shardsNamed(ids), Force: *force}
	})
}

func (v verbs) shardReplace() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "replace ID HOST:PORT",
		Short:   "Swap the server behind an id, and move no other range",
		Args:    cobra.ExactArgs(2),
		Example: examples("admin shard replace s2 10.0.0.9:6379 --wait"),
	}
	force := cmd.Flags().Bool("force", false, "swap now, without the old server or its plain keys, and warm the new one afterwards")
	wipe := cmd.Flags().Bool("wipe", false, wipeUsage)

	return v.ringChanger(cmd, func(args []string) move.Request {
		shard := move.Shard{ID: args[0], Addr: args[1]}
		return move.Request{Kind: move.Replace, Shards: []move.Shard{shard}, Force: *force, Wipe: *wipe}
	})
}

func (v verbs) warm() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "warm [ID]",
		Short:   "Load the hot keys that one shard, or every shard, is missing",
		Args:    cobra.MaximumNArgs(1),
		Example: examples("admin warm --wait", "admin warm s2 --rate 1000"),
	}
	return v.mover(cmd, func(ids []string) move.Request {
		return move.Request{Kind: move.Warm, Shards: shardsNamed(ids)}
	})
}

func shardsNamed(ids []string) []move.Shard {
	var shards []move.Shard
	for _, id := range ids {
		shards = append(shards, move.Shard{ID: id})
	}
	return shards
}
