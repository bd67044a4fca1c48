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
	// A key at the threshold is sampled about samplesWanted times in a window.
	samplesWanted = 64
	// Past busySamples a second, samples are halved, up to maxThinning times.
	busySamples = 10_000
	maxThinning = 2
	window      = time.Second
	maxCounters = 4096
	maxHot      = 1024
	listed      = 20
	// sizeMemory is how long a value that is not read again stays among the biggest.
	sizeMemory = 10 * time.Minute
)

// Detector finds the keys that one process reads most, and the biggest, in bounded
// memory. It is safe for concurrent use, and the zero Detector is ready.
type Detector struct {
	hot      atomic.Pointer[map[string]bool] // replaced, never changed
	thinning atomic.Uint32                   // how often the samples are halved

	mu      sync.Mutex
	began   time.Time
	samples int              // in this window
	counts  map[string]Usage // in this window, with Rate a count so far
	hottest []Usage          // in the last window
	biggest []sized
}

// Usage is what is known of one key.
type Usage struct {
	Key   string `json:"key"`
	Rate  int    `json:"reads_per_second,omitempty"`
	Bytes int    `json:"bytes"`
}

type sized struct {
	Usage
	at time.Time
}

// Hot reports whether key has reached the threshold, and has not since spent a window below half of it.
func (d *Detector) Hot(key string) bool {
	hot := d.hot.Load()
	return hot != nil && (*hot)[key]
}

// Read counts a hit. threshold is in reads a second, and 0 makes no key hot. draw is a random number.
func (d *Detector) Read(key string, size, threshold int, draw uint32) {
	if weight := max(1, cmp.Or(threshold, 1000)/samplesWanted) << d.thinning.Load(); uint64(draw)*uint64(weight) < 1<<32 {
		d.count(key, size, weight, threshold, time.Now())
	}
}

func (d *Detector) count(key string, size, weight, threshold int, now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now.Sub(d.began) >= window {
		d.roll(threshold, now)
	}
	d.samples++
	d.measure(key, size, now)
	u, known := d.counts[key]
	if !known && len(d.counts) == maxCounters {
		// Misra and Gries: a count is short by at most the window's reads over maxCounters.
		for key, u := range d.counts {
			if u.Rate -= weight; u.Rate > 0 {
				d.counts[key] = u
			} else {
				delete(d.counts, key)
			}
		}
		return
	}
	d.counts[key] = Usage{key, u.Rate + weight, size}
	if hot := *d.hot.Load(); threshold > 0 && u.Rate+weight >= threshold && !hot[key] && len(hot) < maxHot {
		hot = maps.Clone(hot)
		hot[key] = true
		d.hot.Store(&hot)
	}
}

func (d *Detector) roll(threshold int, now time.Time) {
	hot := map[string]bool{}
	d.hottest = d.hottest[:0]
	for _, u := range d.counts {
		u.Rate = int(float64(u.Rate) / now.Sub(d.began).Seconds())
		if d.hottest = append(d.hottest, u); threshold > 0 && 2*u.Rate >= threshold && d.Hot(u.Key) {
			hot[u.Key] = true
		}
	}
	d.hot.Store(&hot)
	unthinned := float64(d.samples<<d.thinning.Load()) / now.Sub(d.began).Seconds()
	d.thinning.Store(uint32(min(bits.Len(uint(unthinned/busySamples)), maxThinning)))
	d.began, d.samples, d.counts = now, 0, make(map[string]Usage, len(d.counts))
}

// Loaded notes the size of a value from Postgres.
func (d *Detector) Loaded(key string, size int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.measure(key, size, time.Now())
}

func (d *Detector) measure(key string, size int, now time.Time) {
	if size == 0 || len(d.biggest) == listed && size <= d.biggest[listed-1].Bytes {
		return
	}
	d.biggest = slices.DeleteFunc(d.biggest, func(s sized) bool { return s.Key == key })
	at, _ := slices.BinarySearchFunc(d.biggest, size, func(s sized, size int) int { return size - s.Bytes })
	d.biggest = slices.Insert(d.biggest, at, sized{Usage{Key: key, Bytes: size}, now})
	d.biggest = d.biggest[:min(len(d.biggest), listed)]
}

// Report returns the hottest keys of the last second, and the biggest of the last ten minutes.
func (d *Detector) Report() (r Report) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.began) < 2*window {
		r.Hottest = top(slices.Clone(d.hottest), byRate)
	}
	d.biggest = slices.DeleteFunc(d.biggest, func(s sized) bool { return time.Since(s.at) > sizeMemory })
	for _, s := range d.biggest {
		r.Biggest = append(r.Biggest, s.Usage)
	}
	return r
}

func byRate(u Usage) int { return u.Rate }

func top(all []Usage, by func(Usage) int) []Usage {
	all = slices.DeleteFunc(all, func(u Usage) bool { return by(u) == 0 })
	slices.SortFunc(all, func(a, b Usage) int { return cmp.Or(by(b)-by(a), cmp.Compare(a.Key, b.Key)) })
	return all[:min(len(all), listed)]
}
