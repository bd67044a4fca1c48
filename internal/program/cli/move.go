package cli

import (
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/core/move"
)

func (v verbs) move() *cobra.Command {
	return group("move", "Pause, resume, cancel, roll back or pace a move",
		v.steer(move.Pause, "Stop warming and draining; reads and invalidations go on"),
		v.steer(move.Resume, "Carry on after a pause"),
		v.steer(move.Cancel, "Give up a move whose reads have not switched yet"),
		v.steer(move.Rollback, "Give up a move, and switch reads back if they have switched"),
		v.moveRate(),
	)
}

const idUsage = "the move, if not the one under way"

// steer returns the verb for an action that takes no argument.
func (v verbs) steer(action move.Action, short string) *cobra.Command {
	cmd := &cobra.Command{
		Use:     string(action),
		Short:   short,
		Args:    cobra.NoArgs,
		Example: examples("admin move " + string(action)),
	}
	id := cmd.Flags().Int64("id", 0, idUsage)
	wait := false
	if action != move.Pause { // a paused move would never end
		cmd.Flags().BoolVar(&wait, "wait", false, waitUsage)
	}

	return v.verb(cmd, func(ctx context.Context, c call) error {
		return c.steer(ctx, move.Steering{Action: action, Move: *id}, wait)
	})
}

func (v verbs) moveRate() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rate N",
		Short:   "Change the keys a second; 0 for no limit",
		Args:    cobra.ExactArgs(1),
		Example: examples("admin move rate 2000"),
	}
	id := cmd.Flags().Int64("id", 0, idUsage)
	wait := cmd.Flags().Bool("wait", false, waitUsage)

	return v.verb(cmd, func(ctx context.Context, c call) error {
		rate, err := strconv.Atoi(c.args[0])
		if err != nil {
			return fmt.Errorf("the rate %q is not a whole number of keys a second", c.args[0])
		}
		return c.steer(ctx, move.Steering{Action: move.SetRate, Move: *id, Rate: &rate}, *wait)
	})
}

func (c call) steer(ctx context.Context, steering move.Steering, wait bool) error {
	steered, err := c.api.Steer(ctx, steering)
	if err != nil {
		return err
	}
	return c.follow(ctx, steered, wait)
}
