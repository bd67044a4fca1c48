package provenance

import (
	"fmt"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/deployment"
)

// StillListening is the reason for the doubt that follows any restart, and that ends by itself.
const StillListening = "the admin service is listening for another database's heartbeats"

// Signs is what is known of a database that is in doubt.
type Signs struct {
	// Sound is that of its shards, and Quiet if it has none.
	Sound Sound
	// Superseded is what the function of that name says.
	Superseded bool
	// Captured says that an invalidator has been capturing here. That one knew the database before Postgres restarted.
	Captured bool
	// Hosts is how this admin service reaches the database, and KnownHosts how the last ones did.
	Hosts, KnownHosts []string
}

// Judge returns the standing of a database, and if that is still in doubt, why.
func Judge(signs Signs) (_ deployment.Standing, why string) {
	known := slices.ContainsFunc(signs.Hosts, func(host string) bool { return slices.Contains(signs.KnownHosts, host) })
	switch {
	case signs.Superseded:
		return deployment.Copy, ""
	case signs.Captured:
		return deployment.Own, ""
	case signs.Sound == Lasting:
		return deployment.Copy, ""
	// Rule others-heartbeats: a server that has started anew is vouched for only once its shards get no heartbeats from another. Without it:
	// a snapshot is started for staging, under production's host names; its leader takes that for a restore, and empties production's shards.
	case signs.Sound == Beating:
		return deployment.InDoubt, "its shards get heartbeats from another database"
	// Rule known-host: nor is it vouched for under hosts that the deployment has not used. Without it: a snapshot is started for staging while
	// production's invalidators are down; no heartbeat comes; staging fills production's shards with its own rows.
	case !known:
		return deployment.InDoubt, fmt.Sprintf("it is at %s, and the deployment's was at %s",
			strings.Join(signs.Hosts, ", "), strings.Join(signs.KnownHosts, ", "))
	case signs.Sound == NoAnswer:
		return deployment.InDoubt, "no shard answers, so none can tell whether another database uses it"
	case signs.Sound == Listening:
		return deployment.InDoubt, StillListening
	}
	return deployment.Own, ""
}
