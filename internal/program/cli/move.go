package cli

import (
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/service/admin/controller"
)

func (v verbs) move() *cobra.Command {
	return group("move", "Pause, resume, cancel, roll back or pace a move",
		v.steer(controller.Pause, "Stop warming and draining; reads and invalidations go on"),
		v.steer(controller.Resume, "Carry on after a pause"),
		v.steer(controller.Cancel, "Give up a move whose reads have not switched yet"),
		v.steer(controller.Rollback, "Give up a move, and switch reads back if they have switched"),
		v.steer(controller.SetRate, "Change the keys a second; 0 for no limit"))
}

func (v verbs) steer(action controller.Action, short string) *cobra.Command {
	cmd := &cobra.Command{Use: string(action), Short: short, Args: cobra.NoArgs, Example: "  admin move " + string(action)}
	if action == controller.SetRate {
		cmd.Use, cmd.Args, cmd.Example = "rate N", cobra.ExactArgs(1), "  admin move rate 2000"
	}
	id, wait := cmd.Flags().Int64("id", 0, "the move, if not the one under way"), new(bool)
	if action != controller.Pause {
		wait = cmd.Flags().Bool("wait", false, waitUsage)
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		s := controller.Steering{Action: action, Move: *id}
		if action == controller.SetRate {
			rate, err := strconv.Atoi(c.args[0])
			if err != nil {
				return fmt.Errorf("the rate %q is not a whole number of keys a second", c.args[0])
			}
			s.Rate = &rate
		}
		m, err := c.api.Steer(ctx, s)
		if err != nil {
			return err
		}
		return c.follow(ctx, m, *wait)
	})
}
