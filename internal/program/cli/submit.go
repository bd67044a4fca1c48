package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/moves"
)

const waitUsage = "show progress until the move has ended"

// ringChanger is mover for a move that switches reads, and so takes --switch-at.
func (v verbs) ringChanger(cmd *cobra.Command, requestOf func(args []string) move.Request) *cobra.Command {
	cmd.Flags().String("switch-at", "",
		"switch reads once this share of the moving keys' traffic is warm, such as 90% (default: warmup.switch_at)")
	return v.mover(cmd, requestOf)
}

// mover makes cmd a verb that submits a move, and gives it the flags that all such verbs have.
func (v verbs) mover(cmd *cobra.Command, requestOf func(args []string) move.Request) *cobra.Command {
	wait := cmd.Flags().Bool("wait", false, waitUsage)
	dryRun := cmd.Flags().Bool("dry-run", false, "check and show what would move, and change nothing")
	rate := cmd.Flags().Int("rate", 0, "keys a second for the whole fleet; 0 for no limit (default: warmup.rate)")

	return v.verb(cmd, func(ctx context.Context, c call) error {
		request := requestOf(c.args)
		if cmd.Flags().Changed("rate") {
			request.Rate = rate
		}
		if switchAt := cmd.Flags().Lookup("switch-at"); switchAt != nil && switchAt.Value.String() != "" {
			share, err := stokeryaml.ParsePercentage(switchAt.Value.String())
			if err != nil {
				return fmt.Errorf("--switch-at: %w", err)
			}
			request.SwitchAt = &share
		}

		if *dryRun {
			return c.preview(ctx, request)
		}
		return c.submit(ctx, request, *wait)
	})
}

func (c call) preview(ctx context.Context, request move.Request) error {
	preview, err := c.api.Preview(ctx, request)
	if err != nil {
		return err
	}
	return show(c, preview, func(printf view.Printer, preview moves.Preview) {
		view.Preview(printf, preview, request.Kind)
	})
}

func (c call) submit(ctx context.Context, request move.Request, wait bool) error {
	submitted, err := c.api.Submit(ctx, request)
	if err != nil {
		return err
	}
	return c.follow(ctx, submitted, wait)
}

// follow prints a move, at once or when it has ended. It fails if the move ends otherwise than was asked.
func (c call) follow(ctx context.Context, m moves.Move, wait bool) (err error) {
	// A move that had been given up before the wait is not expected to be done.
	givenUp := m.Reversed || m.State == move.Cancelled
	if wait {
		m, err = c.await(ctx, m)
		if err != nil {
			return err
		}
	}

	err = show(c, m, view.Move)
	if m.State.Ended() && m.State != move.Done && !givenUp {
		return errors.Join(err, exitFailed)
	}
	return err
}

// await shows a move's progress until it has ended. An interrupt ends the wait, and not the move.
func (c call) await(ctx context.Context, m moves.Move) (moves.Move, error) {
	display := newProgress(c)
	m, err := c.api.Await(ctx, m, func(latest moves.Move) (enough bool) {
		display.update(latest)
		return false
	})
	display.end()
	if ctx.Err() != nil {
		c.note("Stopped waiting. Move %d is still running: `admin status` shows how far it is.", m.ID)
		return m, exitInterrupted
	}
	return m, err
}
