package trust

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/internal/core/watermark"
)

// Identity is whom a server is taken for: a node, in one term and one incarnation.
type Identity struct {
	Node        topology.Node
	Incarnation string
	Term        int64
}

// IdentityOf returns the identity that n has under l.
func IdentityOf(l *topology.Layout, n topology.Node) Identity {
	return Identity{Node: n, Incarnation: l.Incarnation, Term: l.Terms[n.Addr]}
}

// Name is how the marker names the node and its term, such as "s1@7".
func (i Identity) Name() string { return i.Node.ID + "@" + strconv.FormatInt(i.Term, 10) }

// Seal follows the Name in the marker of a shard that has been through `admin upgrade`. It does the work of a new term
// for the processes of the first release, which then trust the shard no more, and costs the others nothing.
const Seal = "+"

// Marker is the fields of the hash stoker:shard. It is empty if the server has none.
//
//	version      the format, which is 1
//	incarnation  the database's
//	id           Identity.Name, followed by any Seal, and by "?" once the server has been distrusted
//	server       Report.MarkedServer
//	epoch        the fence
//	watermark    the last that the shard announced
//	partition:N  the watermark that partition N has reached
//	offset:N     the place in that partition from which a catch-up would start
//	flush:NAME   the token of a family's last flush, until that has been scrubbed
//	retired      the last epoch in which the keys of a removed family were deleted
//	visit        the leader's last
//	ticket       present during a repair
//	unleased     present once a key may have been stored with no lease
type Marker map[string]string

// JudgeServer reports on a lone server, from its replies to INFO and DBSIZE and from its marker.
// It is trusted if the marker names both want and the very process that has answered.
func JudgeServer(info Info, dbSize int64, marker Marker, want Identity) (Report, error) {
	keys := dbSize
	if len(marker) > 0 {
		keys--
	}
	report, err := marker.addTo(info.Report(keys), want)
	report.Trusted = report.Trusted && report.MarkedServer == report.Server
	return report, err
}

// JudgeMarker reports on a marker alone. It is trusted if it names want, whichever servers it names.
func JudgeMarker(marker Marker, want Identity) (Report, error) { return marker.addTo(Report{}, want) }

// addTo returns report with what the marker says.
func (m Marker) addTo(report Report, want Identity) (Report, error) {
	if version := m["version"]; version != "" && version != "1" {
		return report, fmt.Errorf("its marker has format %s, which this release does not know: upgrade Stoker", version)
	}

	report.Incarnation = m["incarnation"]
	report.Identity, report.Sealed = strings.CutSuffix(strings.TrimSuffix(m["id"], "?"), Seal)
	report.ID, _, _ = strings.Cut(report.Identity, "@")
	report.MarkedServer = m["server"]
	report.Repairing = m["ticket"] != ""
	report.Unleased = m["unleased"] != ""
	report.Epoch = number(m["epoch"])
	report.Watermark, _ = watermark.Decode(m["watermark"])
	report.Barriers = m.barriers()
	report.Visit = number(m["visit"])
	for field := range m {
		if family, isFlush := strings.CutPrefix(field, "flush:"); isFlush {
			report.Flushing = append(report.Flushing, family)
		}
	}

	// The id is compared with its "?", so a server that has been distrusted stays so.
	report.Trusted = report.Incarnation == want.Incarnation && strings.TrimSuffix(m["id"], Seal) == want.Name()
	return report, nil
}

// barriers ends at the first partition that has no offset.
func (m Marker) barriers() []watermark.Barrier {
	var barriers []watermark.Barrier
	for partition := 0; ; partition++ {
		suffix := strconv.Itoa(partition)
		offset := m["offset:"+suffix]
		if offset == "" {
			return barriers
		}
		reached, _ := watermark.Decode(m["partition:"+suffix])
		barriers = append(barriers, watermark.Barrier{
			Partition: partition,
			Offset:    number(offset),
			LSN:       reached.LSN,
			Committed: reached.Time,
		})
	}
}
