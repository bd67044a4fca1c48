package cluster

import (
	"strconv"
	"strings"

	"github.com/stokercache/stoker/internal/core/trust"
	"github.com/stokercache/stoker/pkg/ring"
)

// Slot returns the hash slot of key in a Redis Cluster: the CRC16 (XMODEM) of its hash tag.
func Slot(key string) int {
	const polynomial = 0x1021
	var crc uint16
	for _, b := range []byte(ring.Tag(key)) {
		crc ^= uint16(b) << 8
		for range 8 {
			topBit := crc >> 15
			crc = (crc << 1) ^ (topBit * polynomial)
		}
	}
	return int(crc % trust.HashSlots)
}

// nodeLine is one line of the reply to CLUSTER NODES.
type nodeLine struct {
	id, addr string
	flags    string
	// spans are hash slots: "7", "0-99", "[7->-ID]" for one that is leaving, and "[7-<-ID]" for one that is coming.
	spans []string
}

func parseNodes(reply string) []nodeLine {
	var nodes []nodeLine
	for line := range strings.Lines(reply) {
		fields := strings.Fields(line)
		if len(fields) < 8 {
			continue
		}
		addr, _, _ := strings.Cut(fields[1], "@")
		nodes = append(nodes, nodeLine{id: fields[0], addr: addr, flags: fields[2], spans: fields[8:]})
	}
	return nodes
}

// mastersToAsk returns the addresses of the masters, and for each whether it has hash slots. One that has none
// and is failing is left out.
func mastersToAsk(nodes []nodeLine) (hasSlots map[string]bool) {
	hasSlots = map[string]bool{}
	for _, node := range nodes {
		gone := len(node.spans) == 0 && strings.Contains(node.flags, "fail")
		if strings.Contains(node.flags, "master") && !gone {
			hasSlots[node.addr] = len(node.spans) > 0
		}
	}
	return hasSlots
}

// ownSlots returns the id and the hash slots of the node that gave the reply. Only it knows of its migrations.
func ownSlots(nodes []nodeLine) trust.Master {
	master := trust.Master{Leaving: map[int]string{}}
	for _, node := range nodes {
		if !strings.Contains(node.flags, "myself") {
			continue
		}
		master.NodeID = node.id
		for _, span := range node.spans {
			addSpan(&master, span)
		}
	}
	return master
}

func addSpan(master *trust.Master, span string) {
	if span[0] == '[' {
		master.Migrating = true
		if slot, to, leaving := strings.Cut(strings.Trim(span, "[]"), "->-"); leaving {
			master.Leaving[slotNumber(slot)] = to
		}
		return
	}

	first, last, isRange := strings.Cut(span, "-")
	if !isRange {
		last = first
	}
	end := min(slotNumber(last), trust.HashSlots-1)
	for slot := slotNumber(first); slot <= end; slot++ {
		master.Slots = append(master.Slots, slot)
	}
}

func slotNumber(text string) int {
	slot, _ := strconv.Atoi(text)
	return slot
}
