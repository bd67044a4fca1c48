package move

import "time"

// MayForce reports whether the controller may force out shards on its own, when
// failing of the ring's members do not answer and out are out already. Past
// maxPercent of the fleet, it is more likely the one that is cut off.
func MayForce(failing, members, out, maxPercent int) bool {
	return failing < members && 100*(failing+out) <= maxPercent*(members+out)
}

// Probation returns how long a shard must answer before it rejoins. It doubles,
// up to 64 times, with each time that the shard has been forced out again.
func Probation(first time.Duration, strikes int) time.Duration {
	return first << min(max(strikes-1, 0), 6)
}
