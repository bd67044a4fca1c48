package cli

import (
	"os"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/stokercache/stoker/internal/program/cli/view"
	"github.com/stokercache/stoker/internal/service/admin/moves"
)

// repeatLine is how often a move whose state stays the same gets another line.
const repeatLine = 5 * time.Second

// progress shows a move on standard error: as a bar on a terminal, and elsewhere
// as a line for each change of state and every few seconds.
type progress struct {
	call
	// These are nil without a terminal. The screen's own goroutine reads the label.
	screen *mpb.Progress
	bar    *mpb.Bar
	label  atomic.Pointer[string]

	shown   moves.Move
	shownAt time.Time
}

func newProgress(c call) *progress {
	p := &progress{call: c}
	file, ok := c.err.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) {
		return p
	}

	p.label.Store(new(string))
	label := decor.Any(func(decor.Statistics) string { return *p.label.Load() })
	p.screen = mpb.New(mpb.WithOutput(file), mpb.WithWidth(20))
	p.bar = p.screen.AddBar(0, mpb.AppendDecorators(label))
	return p
}

// update shows a move that is under way. One that has ended is the verb's result, and is left to that.
func (p *progress) update(m moves.Move) {
	if m.State.Ended() {
		return
	}
	if p.bar != nil {
		p.updateBar(m)
	} else if !p.json {
		p.printLine(m)
	}
}

func (p *progress) updateBar(m moves.Move) {
	p.label.Store(new(p.program.Reword(view.MoveLine(m))))
	p.bar.SetTotal(max(m.KeysTotal, 1), false)
	p.bar.SetCurrent(m.KeysDone)
	// The reason gets a line of its own, since the bar's would cut it short.
	if m.Waiting != "" && m.Waiting != p.shown.Waiting {
		_, _ = p.screen.Write([]byte("Waiting: " + p.program.Reword(m.Waiting) + "\n"))
	}
	p.shown = m
}

func (p *progress) printLine(m moves.Move) {
	changed := m.State != p.shown.State || m.Waiting != p.shown.Waiting
	if changed || time.Since(p.shownAt) > repeatLine {
		p.note("%s", view.MoveLine(m))
		p.shown = m
		p.shownAt = time.Now()
	}
}

// end takes the bar off the screen.
func (p *progress) end() {
	if p.bar != nil {
		p.bar.Abort(true)
		p.screen.Wait()
	}
}
