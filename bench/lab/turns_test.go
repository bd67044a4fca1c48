package lab

import (
	"testing"

	"github.com/stokercache/stoker/bench/compare"
)

func TestAPeerGetsItsBestSetting(t *testing.T) {
	for want, kind := range map[string]func(string, float64) compare.Figure{"3": compare.Rate, "1": compare.Cost} {
		var settings []compare.Contender
		for _, v := range []float64{2, 1, 3, 2} {
			run := func() []compare.Figure { return []compare.Figure{kind("x", v)} }
			settings = append(settings, compare.Contender{Name: compare.Number(v), Run: run})
		}
		if got := (&Lab{Ctx: t.Context()}).Best(settings...).Name; got != want {
			t.Errorf("chose %s, want %s", got, want)
		}
	}
}
