package cli

import (
	"os"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/stokercache/stoker/internal/service/admin/controller"
)

// progress shows a move on standard error: as a bar on a terminal, and elsewhere
// as a line for each change of state and every few seconds.
type progress struct {
	call
	screen *mpb.Progress
	bar    *mpb.Bar
	label  atomic.Pointer[string]

	shown   controller.Move
	shownAt time.Time
}

func newProgress(c call) *progress {
	p := &progress{call: c}
	if f, ok := c.err.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		p.label.Store(new(string))
		p.screen = mpb.New(mpb.WithOutput(f), mpb.WithWidth(20))
		p.bar = p.screen.AddBar(0, mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return *p.label.Load() })))
	}
	return p
}

func (p *progress) update(m controller.Move) {
	switch {
	case m.State.Ended():
	case p.bar != nil:
		p.label.Store(new(describeMove(m)))
		p.bar.SetTotal(max(m.KeysTotal, 1), false)
		p.bar.SetCurrent(m.KeysDone)
		if m.Waiting != "" && m.Waiting != p.shown.Waiting { // the bar's line would cut it short
			_, _ = p.screen.Write([]byte("Waiting: " + m.Waiting + "\n"))
		}
		p.shown = m
	case !p.json && (m.State != p.shown.State || m.Waiting != p.shown.Waiting || time.Since(p.shownAt) > 5*time.Second):
		p.note("%s", describeMove(m))
		p.shown, p.shownAt = m, time.Now()
	}
}

func (p *progress) end() {
	if p.bar != nil {
		p.bar.Abort(true)
		p.screen.Wait()
	}
}
