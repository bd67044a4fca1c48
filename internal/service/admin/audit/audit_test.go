package audit

import (
	"context"
	"errors"
	"testing"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/keystate"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
)

func found(value string) keystate.Entry {
	return keystate.Entry{State: keystate.Found, Value: []byte(value)}
}

func TestWhatARowSaysOfACachedValue(t *testing.T) {
	for _, c := range []struct {
		row  keystate.Entry
		want Verdict
	}{
		{found("old"), Fresh},
		{found("new"), Stale},
		{keystate.Entry{Err: origin.ErrManyRows}, Unchecked},
	} {
		finding := Finding{Cached: found("old")}
		if err := finding.sawRow(c.row); err != nil || finding.Verdict != c.want {
			t.Errorf("%+v: got %s (%v)", c.row, finding.Verdict, err)
		}
	}
	if err := new(Finding).sawRow(keystate.Entry{Err: context.DeadlineExceeded}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a time-out of Postgres gave %v", err)
	}
}

func TestASuspectIsClearedOnceItsInvalidationHasCome(t *testing.T) {
	noFamilies := &deployment.State{Config: new(config.Config)}
	for _, c := range []struct {
		cached keystate.Entry
		want   Verdict
	}{
		{found("new"), Fresh},
		{keystate.Entry{State: keystate.Missing}, NotCached},
		{found("old"), Unchecked}, // its family has gone meanwhile
	} {
		suspect := Finding{Key: "item:1", Verdict: Stale, Cached: found("old")}
		if toLoad := suspect.sawCached(noFamilies, c.cached); toLoad != nil || suspect.Verdict != c.want {
			t.Errorf("%+v: got %s", c.cached, suspect.Verdict)
		}
	}
}
