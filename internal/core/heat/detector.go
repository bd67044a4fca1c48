package heat

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// window is the time over which reads are counted.
	window = time.Second
	// A key at the threshold is sampled about samplesWanted times in a window.
	samplesWanted = 64
	// idleThreshold sets the rate of sampling when no key may become hot, so that there is still a Report.
	idleThreshold = 1000
	// Past busySamples a second, samples are halved, up to maxThinning times.
	busySamples = 10_000
	maxThinning = 2

	maxCounters = 4096
	maxHot      = 1024
	// sizeMemory is how long a value that is not read again stays among the biggest.
	sizeMemory = 10 * time.Minute
)

// Detector finds the keys that one process reads most, and the biggest, in bounded
// memory. It is safe for concurrent use, and the zero Detector is ready.
//
// It sees only a sample of the hits. Call Sample for each, and Count for those that it picks:
// the others then cost neither a lock nor a reading of the clock.
type Detector struct {
	hot      atomic.Pointer[map[string]bool] // replaced, never changed
	thinning atomic.Uint32                   // how often the samples are halved

	mu      sync.Mutex
	began   time.Time        // when this window did
	samples int              // in this window
	counts  map[string]Usage // in this window, with Rate a count so far
	hottest []Usage          // in the last window
	biggest []sized          // the biggest first
}

// sized is one of the biggest values, with the time at which it was measured.
type sized struct {
	Usage
	at time.Time
}

// Hot reports whether key has reached the threshold, and has not since spent a window below half of it.
func (d *Detector) Hot(key string) bool {
	hot := d.hot.Load()
	return hot != nil && (*hot)[key]
}

// Sample decides whether a hit is to be counted, and for how many hits it then stands.
// threshold is in reads a second, and 0 makes no key hot. draw is a random number.
func (d *Detector) Sample(threshold int, draw uint32) (weight int, picked bool) {
	weight = max(1, cmp.Or(threshold, idleThreshold)/samplesWanted) << d.thinning.Load()
	return weight, uint64(draw)*uint64(weight) < 1<<32
}

// Count counts a hit that Sample has picked, on a value of size bytes.
func (d *Detector) Count(key string, size, weight, threshold int, now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.measure(key, size, now)
	d.count(key, size, weight, threshold, now)
}

func (d *Detector) count(key string, size, weight, threshold int, now time.Time) {
	if now.Sub(d.began) >= window {
		d.beginWindow(threshold, now)
	}
	d.samples++

	usage, known := d.counts[key]
	if !known && len(d.counts) == maxCounters {
		d.lowerAllCounts(weight)
		return
	}

	reads := usage.Rate + weight
	d.counts[key] = Usage{Key: key, Rate: reads, Bytes: size}
	if threshold > 0 && reads >= threshold {
		d.makeHot(key)
	}
}

// lowerAllCounts makes room for new keys, by the method of Misra and Gries. It leaves a count
// short by at most the window's reads over maxCounters.
func (d *Detector) lowerAllCounts(weight int) {
	for key, usage := range d.counts {
		usage.Rate -= weight
		if usage.Rate > 0 {
			d.counts[key] = usage
		} else {
			delete(d.counts, key)
		}
	}
}

func (d *Detector) makeHot(key string) {
	hot := *d.hot.Load()
	if hot[key] || len(hot) >= maxHot {
		return
	}
	hot = maps.Clone(hot)
	hot[key] = true
	d.hot.Store(&hot)
}

// beginWindow turns the counts of the window that has ended into rates, and lets the keys that have cooled go.
func (d *Detector) beginWindow(threshold int, now time.Time) {
	seconds := now.Sub(d.began).Seconds()

	stillHot := map[string]bool{}
	d.hottest = d.hottest[:0]
	for _, usage := range d.counts {
		usage.Rate = int(float64(usage.Rate) / seconds)
		d.hottest = append(d.hottest, usage)
		if threshold > 0 && 2*usage.Rate >= threshold && d.Hot(usage.Key) {
			stillHot[usage.Key] = true
		}
	}
	d.hot.Store(&stillHot)

	unthinnedRate := float64(d.samples<<d.thinning.Load()) / seconds
	halvings := bits.Len(uint(unthinnedRate / busySamples))
	d.thinning.Store(uint32(min(halvings, maxThinning)))

	d.began = now
	d.samples = 0
	d.counts = make(map[string]Usage, len(d.counts))
}

// Loaded notes the size of a value from Postgres.
func (d *Detector) Loaded(key string, size int, now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.measure(key, size, now)
}

// measure gives key its place among the biggest, if it has one.
func (d *Detector) measure(key string, size int, now time.Time) {
	tooSmall := len(d.biggest) == listed && size <= d.biggest[listed-1].Bytes
	if size == 0 || tooSmall {
		return
	}

	d.biggest = slices.DeleteFunc(d.biggest, func(s sized) bool { return s.Key == key })
	place, _ := slices.BinarySearchFunc(d.biggest, size, func(s sized, size int) int { return size - s.Bytes })
	d.biggest = slices.Insert(d.biggest, place, sized{Usage: Usage{Key: key, Bytes: size}, at: now})
	d.biggest = d.biggest[:min(len(d.biggest), listed)]
}

// knownSize returns the size that key has among the biggest, or 0.
func (d *Detector) knownSize(key string) int {
	for _, s := range d.biggest {
		if s.Key == key {
			return s.Bytes
		}
	}
	return 0
}

// Report returns the hottest keys of the last second, and the biggest of the last ten minutes.
func (d *Detector) Report(now time.Time) Report {
	d.mu.Lock()
	defer d.mu.Unlock()

	var report Report
	// Only a hit ends a window, so an idle process would otherwise report its last busy second for ever.
	if now.Sub(d.began) < 2*window {
		report.Hottest = top(slices.Clone(d.hottest), byRate)
	}

	d.biggest = slices.DeleteFunc(d.biggest, func(s sized) bool { return now.Sub(s.at) > sizeMemory })
	for _, s := range d.biggest {
		report.Biggest = append(report.Biggest, s.Usage)
	}
	return report
}
