package activity

import "math/bits"

const (
	// fleetShards is about how many shards' rates the reports of all clients have together, at most.
	fleetShards = 20_000
	// recountEvery is how many reports a client sends between two counts of the demand, once it has settled.
	recountEvery = 16
)

// Demand is what one client would write to Postgres if it were alone, or the sum for all. Each client
// scales its writes by the sum, so that a thousand clients cost Postgres little more than ten.
type Demand struct {
	// Shards is the number of shards whose rates are reported.
	Shards int
	// Backlog is the number of hot keys that wait to be saved.
	Backlog int
}

// RecountDue reports whether a client that has sent so many reports should add up the demand of all again.
// It does so after its first, second, fourth and eighth, and then after each sixteenth.
func RecountDue(sent uint) bool {
	powerOfTwo := bits.OnesCount(sent) == 1
	return powerOfTwo || sent%recountEvery == 0
}

// Thin returns the rates that one client of a fleet should report. In a large fleet they are a sample, scaled
// so that the sum over all clients stays about right. draw returns a random number from 0 up to 1.
func Thin(shards map[string]Rates, fleet Demand, draw func() float64) map[string]Rates {
	factor := float64(fleet.Shards) / fleetShards
	if factor <= 1 {
		return shards
	}

	sample := map[string]Rates{}
	for id, rates := range shards {
		if draw()*factor < 1 {
			sample[id] = rates.times(factor)
		}
	}
	return sample
}
