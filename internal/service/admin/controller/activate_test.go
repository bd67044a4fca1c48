package controller

import (
	"slices"
	"testing"

	"github.com/stokercache/stoker/internal/store/postgres/catalog"
)

func TestAWriterIsAwaitedThroughItsPrepare(t *testing.T) {
	old, prepared, later := catalog.Writer{ID: "3/1", PID: 7}, catalog.Writer{ID: "-1/900"}, catalog.Writer{ID: "-1/901"}
	awaited := stillOpen([]catalog.Writer{old}, []catalog.Writer{prepared, {ID: "3/2", PID: 7}})
	if !slices.Equal(awaited, []catalog.Writer{prepared}) || len(stillOpen(awaited, []catalog.Writer{later})) > 0 {
		t.Errorf("awaiting %v", awaited)
	}
}
