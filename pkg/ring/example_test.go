package ring_test

import (
	"fmt"

	"github.com/stokercache/stoker/pkg/ring"
)

func ExampleMoved() {
	two, _ := ring.New(ring.Balanced, ring.Member{ID: "a", Weight: 1}, ring.Member{ID: "b", Weight: 1})
	three, _ := two.Add(ring.Member{ID: "c", Weight: 2})
	for _, m := range ring.Moved(two, three) {
		fmt.Printf("%.0f%% from %s to %s\n", 100*m.Share(), m.From, m.To)
	}
	// Output:
	// 25% from a to c
	// 25% from b to c
}
