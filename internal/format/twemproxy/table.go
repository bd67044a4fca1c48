package twemproxy

import (
	"fmt"
	"math"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// maxRingWeight is the highest weight that package ring takes.
const maxRingWeight = 100

// distribution is how a pool picks the server for a hash.
type distribution string

const (
	byKetama distribution = "ketama"
	byModula distribution = "modula"
	byRandom distribution = "random"
)

// tableOf returns the table in which every key lies where twemproxy puts it. There must be a server.
func tableOf(servers []server, by distribution, hashing ring.Hashing) (topology.Table, error) {
	table := topology.Table{Addrs: map[string]string{}}
	for _, s := range servers {
		table.Addrs[s.id] = s.addr
	}
	if total := totalWeight(servers); total > math.MaxUint32 {
		return table, fmt.Errorf("the weights add up to %d, which overflows in twemproxy: is this the file in use?", total)
	}

	var spans []ring.Span
	if by == byModula {
		spans, hashing.Modulus = modula(servers)
	} else {
		spans, hashing.Modulus = ketama(servers, hashing.Hash)
	}
	dealt, err := ring.FromSpans(ring.Imported, membersOf(servers), spans)
	if err != nil {
		return table, err
	}
	table.Ring, err = dealt.WithHashing(hashing)
	return table, err
}

// membersOf scales the servers' weights down to what a ring takes. That affects only later changes to the ring.
func membersOf(servers []server) []ring.Member {
	heaviest := maxRingWeight
	for _, s := range servers {
		heaviest = max(heaviest, s.weight)
	}

	var members []ring.Member
	for _, s := range servers {
		members = append(members, ring.Member{ID: s.id, Weight: max(1, s.weight*maxRingWeight/heaviest)})
	}
	return members
}

func totalWeight(servers []server) (total int64) {
	for _, s := range servers {
		total += int64(s.weight)
	}
	return total
}

// buckets returns the positions of the keys whose hashes leave the remainders from first to last.
func buckets(hashing ring.Hashing, first, last uint32) ring.Range {
	return ring.Range{First: hashing.Bucket(first).First, Last: hashing.Bucket(last).Last}
}
