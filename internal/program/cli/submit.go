package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/service/admin/controller"
)

const waitUsage = "show progress until the move has ended"

// mover makes cmd a verb that submits a move.
func (v verbs) mover(cmd *cobra.Command, request func(args []string) move.Request) *cobra.Command {
	wait := cmd.Flags().Bool("wait", false, waitUsage)
	dryRun := cmd.Flags().Bool("dry-run", false, "check and show what would move, and change nothing")
	rate := cmd.Flags().Int("rate", 0, "keys a second for the whole fleet; 0 for no limit (default: warmup.rate)")
	switchAt := new(string)
	if cmd.Name() != "warm" {
		switchAt = cmd.Flags().String("switch-at", "", "switch reads once this share of the moving keys' traffic is warm, such as 90% (default: warmup.switch_at)")
	}
	return v.verb(cmd, func(ctx context.Context, c call) error {
		r := request(c.args)
		if cmd.Flags().Changed("rate") {
			r.Rate = rate
		}
		if *switchAt != "" {
			share, err := stokeryaml.ParsePercentage(*switchAt)
			if err != nil {
				return fmt.Errorf("--switch-at: %w", err)
			}
			r.SwitchAt = &share
		}
		if *dryRun {
			return c.preview(ctx, r)
		}
		m, err := c.api.Submit(ctx, r)
		if err != nil {
			return err
		}
		return c.follow(ctx, m, *wait)
	})
}

// follow prints a move, at once or when it has ended. It fails if the move ends otherwise than was asked.
func (c call) follow(ctx context.Context, m controller.Move, wait bool) (err error) {
	abandoned := m.Reversed || m.State == controller.Cancelled
	if wait {
		if m, err = c.await(ctx, m); err != nil {
			return err
		}
	}
	err = show(c, m, func(printf printer) {
		if printf("%s", describeMove(m)); !m.State.Ended() && !m.Paused {
			printf("It goes on by itself: `admin status` shows how far it is.")
		}
	})
	if m.State.Ended() && m.State != controller.Done && !abandoned {
		return errors.Join(err, exitFailed)
	}
	return err
}

func (c call) await(ctx context.Context, m controller.Move) (controller.Move, error) {
	bar := newProgress(c)
	m, err := c.api.Await(ctx, m, func(m controller.Move) bool {
		bar.update(m)
		return false
	})
	bar.end()
	if ctx.Err() != nil {
		c.note("Stopped waiting. Move %d is still running: `admin status` shows how far it is.", m.ID)
		return m, exitInterrupted
	}
	return m, err
}

func (c call) preview(ctx context.Context, r move.Request) error {
	p, err := c.api.Preview(ctx, r)
	if err != nil {
		return err
	}
	return show(c, p, func(printf printer) {
		verb, pace := "move", "with no limit on the rate"
		if r.Kind == move.Warm {
			verb = "be warmed"
		}
		if p.Rate > 0 {
			pace = fmt.Sprintf("in about %v at %d keys a second", seconds(p.Seconds), p.Rate)
		}
		printf("Dry run: %.1f%% of the ring would %s, with %d recorded hot keys, %s.", 100*p.Share, verb, p.HotKeys, pace)
		if len(p.Transfers) > 0 && r.Kind != move.Warm {
			printf("\nFROM\tTO\tSHARE\tHOT KEYS")
			for _, t := range p.Transfers {
				printf("%s\t%s\t%.1f%%\t%d", t.From, t.To, 100*t.Share, t.HotKeys)
			}
		}
		printf("\nSHARD\tBEFORE\tAFTER")
		for _, s := range p.Balance {
			printf("%s\t%.1f%%\t%.1f%%", s.ID, 100*s.Before, 100*s.After)
		}
	})
}

func describeMove(m controller.Move) string {
	text := fmt.Sprintf("Move %d (%s): %s", m.ID, m.Request, m.State)
	if m.Automatic {
		text = fmt.Sprintf("Move %d (%s, by the controller): %s", m.ID, m.Request, m.State)
	}
	if m.Reversed && !m.State.Ended() {
		text += " back"
	}
	if m.Paused {
		text += ", paused"
	}
	if !m.State.Ended() && m.RateLimit > 0 {
		text += fmt.Sprintf(" at up to %d keys a second", m.RateLimit)
	}
	switch {
	case m.State == controller.Warming && m.KeysDone > 0:
		if text += fmt.Sprintf(", %d of %d keys at %.0f a second", m.KeysDone, m.KeysTotal, m.KeysPerSecond); m.SecondsLeft > 0 {
			text += fmt.Sprintf(", %v left", seconds(m.SecondsLeft))
		}
	case m.KeysDone > 0:
		text += fmt.Sprintf(", %d of %d hot keys stored in %v", m.KeysStored, m.KeysTotal, seconds(m.WarmupSeconds))
	}
	if m.KeysCarried > 0 {
		text += fmt.Sprintf(", %d carried over", m.KeysCarried)
	}
	if m.KeysFailed > 0 {
		text += fmt.Sprintf(", %d failed", m.KeysFailed)
	}
	if m.Waiting != "" {
		text += "; waiting: " + m.Waiting
	}
	if m.Problem != "" {
		text += "; " + m.Problem
	}
	return text
}

func seconds(s float64) time.Duration {
	d := time.Duration(s * float64(time.Second))
	switch {
	case d < time.Second:
		return d.Round(time.Millisecond)
	case d < time.Minute:
		return d.Round(100 * time.Millisecond)
	}
	return d.Round(time.Second)
}
