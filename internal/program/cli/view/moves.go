package view

import (
	"fmt"

	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/moves"
)

// Move prints a move that the user has just submitted or steered.
func Move(printf Printer, m moves.Move) {
	printf("%s", MoveLine(m))
	if !m.State.Ended() && !m.Paused {
		printf("It goes on by itself: `admin status` shows how far it is.")
	}
}

// MoveLine says in one line what a move is, how far it has come, and what stops it.
func MoveLine(m moves.Move) string {
	line := moveState(m) + moveCounts(m)
	if m.Waiting != "" {
		line += "; waiting: " + m.Waiting
	}
	if m.Problem != "" {
		line += "; " + m.Problem
	}
	return line
}

func moveState(m moves.Move) string {
	by := ""
	if m.Automatic {
		by = ", by the leader"
	}
	text := fmt.Sprintf("Move %d (%s%s): %s", m.ID, m.Request, by, m.State)
	if m.Reversed && !m.State.Ended() {
		text += " back"
	}
	if m.Paused {
		text += ", paused"
	}
	if !m.State.Ended() && m.RateLimit > 0 {
		text += fmt.Sprintf(" at up to %d keys a second", m.RateLimit)
	}
	return text
}

func moveCounts(m moves.Move) string {
	text := ""
	switch {
	case m.State == move.Warming && m.KeysDone > 0:
		text = fmt.Sprintf(", %d of %d keys at %.0f a second", m.KeysDone, m.KeysTotal, m.KeysPerSecond)
		if m.SecondsLeft > 0 {
			text += fmt.Sprintf(", %v left", Seconds(m.SecondsLeft))
		}
	case m.KeysDone > 0:
		text = fmt.Sprintf(", %d of %d hot keys stored in %v", m.KeysStored, m.KeysTotal, Seconds(m.WarmupSeconds))
	}
	if m.KeysCarried > 0 {
		text += fmt.Sprintf(", %d carried over", m.KeysCarried)
	}
	if m.KeysFailed > 0 {
		text += fmt.Sprintf(", %d failed", m.KeysFailed)
	}
	return text
}

// Preview prints what a move of this kind would do.
func Preview(printf Printer, preview moves.Preview, kind move.Kind) {
	verb := "move"
	if kind == move.Warm {
		verb = "be warmed"
	}
	pace := "with no limit on the rate"
	if preview.Rate > 0 {
		pace = fmt.Sprintf("in about %v at %d keys a second", Seconds(preview.Seconds), preview.Rate)
	}
	printf("Dry run: %.1f%% of the ring would %s, with %d recorded hot keys, %s.", 100*preview.Share, verb, preview.HotKeys, pace)

	if len(preview.Transfers) > 0 && kind != move.Warm {
		printf("\nFROM\tTO\tSHARE\tHOT KEYS")
		for _, transfer := range preview.Transfers {
			printf("%s\t%s\t%.1f%%\t%d", transfer.From, transfer.To, 100*transfer.Share, transfer.HotKeys)
		}
	}

	printf("\nSHARD\tBEFORE\tAFTER")
	for _, shard := range preview.Balance {
		printf("%s\t%.1f%%\t%.1f%%", shard.ID, 100*shard.Before, 100*shard.After)
	}
}
