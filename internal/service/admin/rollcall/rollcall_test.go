package rollcall

import (
	"errors"
	"sync"
	"testing"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/trust"
)

func TestEachServerIsCalledOnceAndAllAtTheSameTime(t *testing.T) {
	first := topology.Node{ID: "a"}
	second := topology.Node{ID: "b"}
	errDown := errors.New("connection refused")

	// Neither call ends before both have begun, and a third call would make the counter negative.
	var begun sync.WaitGroup
	begun.Add(2)
	reports := callAll([]topology.Node{first, second, first}, func(n topology.Node) (trust.Report, error) {
		begun.Done()
		begun.Wait()
		if n == second {
			return trust.Report{}, errDown
		}
		return trust.Report{Keys: 9}, nil
	})
	if reports[first].Keys != 9 || reports[first].Err != nil || !errors.Is(reports[second].Err, errDown) || reports[second].Denied {
		t.Errorf("got %+v", reports)
	}
}
