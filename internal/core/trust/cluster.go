package trust

import (
	"slices"
	"strings"
)

// HashSlots is the number of hash slots in a Redis Cluster.
const HashSlots = 16384

// Master is what one master of a Redis Cluster says of itself. Its Report has nothing from the marker.
type Master struct {
	Report
	NodeID    string
	Addr      string
	Slots     []int
	Migrating bool           // some hash slot is on its way to it or from it
	Leaving   map[int]string // for each hash slot that is on its way from it, the NodeID that it goes to
}

// Lists reports whether server is one of the masters that a cluster's marker names, as Report.MarkedServer has them.
func Lists(markedServers, server string) bool {
	return slices.Contains(strings.Fields(markedServers), server)
}

// MarkedServers returns what a cluster's marker must say for these masters to be trusted.
func MarkedServers(masters []Master) string {
	servers := make([]string, len(masters))
	for i, m := range masters {
		servers[i] = m.Server
	}
	return strings.Join(servers, " ")
}

// JudgeCluster sums up a cluster, from JudgeMarker's report and at least one master.
// It is trusted if its marker is, and names every master.
func JudgeCluster(marker Report, masters []Master) Report {
	sum := marker
	sum.Cluster = true
	sum.Version = masters[0].Version
	sum.RunID = masters[0].NodeID
	sum.EvictionPolicy = masters[0].EvictionPolicy

	hasMarker := marker.MarkedServer != "" || marker.Incarnation != ""
	if hasMarker {
		sum.Keys--
	}
	for _, m := range masters {
		sum.Trusted = sum.Trusted && strings.Contains(marker.MarkedServer, m.Server)
		sum.Keys += m.Keys
		sum.Expiring += m.Expiring
		sum.UsedMemory += m.UsedMemory
		sum.MaxMemory += m.MaxMemory
		sum.Evicted += m.Evicted
	}
	return sum
}

// Verdict says whether the reset of a cluster may go ahead, and if not, why.
type Verdict int

// The verdicts.
const (
	Proceed       Verdict = iota
	NothingToMend         // a repair has found it trusted
	Fenced                // it has seen a later epoch than the caller
	NotEmpty              // it would join with keys
	SlotDisputed          // two masters have one hash slot, so a clear could go to one and a read to the other
)

// JudgeReset decides whether a caller at epoch may reset a cluster, on which JudgeCluster has reported.
// The script reset decides the same for a lone server.
func JudgeReset(cluster Report, masters []Master, want Identity, epoch int64, mode Reset) Verdict {
	slots := 0
	for _, m := range masters {
		slots += len(m.Slots)
	}

	switch {
	case mode == Repair && cluster.Trusted:
		return NothingToMend
	case cluster.Incarnation == want.Incarnation && cluster.Epoch > epoch:
		return Fenced
	case mode == Join && cluster.Keys > 0:
		return NotEmpty
	case slots > HashSlots:
		return SlotDisputed
	}
	return Proceed
}

// MastersToEmpty returns the masters that must lose their keys in a reset.
// Where it can, a repair spares those that the marker names, and those that are new and have no past.
func MastersToEmpty(cluster Report, masters []Master, want Identity, mode Reset) []Master {
	markerVouches := cluster.Incarnation == want.Incarnation && cluster.ID == want.Node.ID
	if mode != Repair || !markerVouches {
		return masters
	}

	var withOldKeys []Master
	for _, m := range masters {
		marked := strings.Contains(cluster.MarkedServer, m.Server)
		if !marked && (m.WasReplica || m.LoadedFromDisk) {
			withOldKeys = append(withOldKeys, m)
		}
	}

	// In a migration, old keys may have left their master for any other.
	migrating := slices.ContainsFunc(masters, func(m Master) bool { return m.Migrating })
	if migrating && len(withOldKeys) > 0 {
		return masters
	}
	return withOldKeys
}
