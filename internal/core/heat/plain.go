package heat

import (
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/topology"
)

const (
	// shownBytes is how much of a plain key's name is kept.
	shownBytes = 200
	// From alwaysMeasured bytes on, a use that is not in the sample still counts for the biggest.
	alwaysMeasured = 4 << 10
)

// Plain finds the plain keys that one proxy uses most, and the biggest. It has counters
// of its own, and makes no key hot. It is safe for concurrent use, and the zero Plain is ready.
type Plain struct{ detector Detector }

// Sample decides whether a use of size bytes is to be passed to Count, and with what weight. draw is a random number.
func (p *Plain) Sample(size int, draw uint32) (weight int, picked bool) {
	weight, picked = p.detector.Sample(0, draw)
	if picked {
		return weight, true
	}
	return 0, size >= alwaysMeasured
}

// Count counts a use that Sample has picked. name is the key's name on its shard, and Count does not keep it.
func (p *Plain) Count(name string, size, weight int, now time.Time) {
	key := shortened(name)
	d := &p.detector
	d.mu.Lock()
	defer d.mu.Unlock()

	// A small command on a big key, such as EXPIRE, does not show that it has shrunk.
	if size >= d.knownSize(key) {
		d.measure(key, size, now)
	}
	if weight > 0 {
		d.count(key, size, weight, 0, now)
	}
}

// shortened returns a copy of name of a bounded size. A checksum keeps long names apart that begin alike.
func shortened(name string) string {
	if len(name) <= shownBytes {
		return strings.Clone(name)
	}
	var (
		sum   uint32
		chunk [4096]byte
	)
	for rest := name; rest != ""; {
		copied := copy(chunk[:], rest)
		sum = crc32.Update(sum, crc32.IEEETable, chunk[:copied])
		rest = rest[copied:]
	}
	return fmt.Sprintf("%s… (%d bytes, CRC %08x)", name[:shownBytes], len(name), sum)
}

// Report is Detector.Report. Each key has its database, and a name that is printable UTF-8.
func (p *Plain) Report(now time.Time) Report {
	return p.detector.Report(now).mapped(func(usage Usage) Usage {
		database, key := topology.CutDatabase(usage.Key)
		quoted := strconv.Quote(key)
		usage.Key = quoted[1 : len(quoted)-1]
		usage.Plain = true
		usage.Database = database
		return usage
	})
}
