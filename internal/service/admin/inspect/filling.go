package inspect

import (
	"cmp"
	"context"
	"slices"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/health"
	"github.com/stokercache/stoker/internal/core/topology"
)

const (
	// fullPercent is the share of its maxmemory from which a shard's status says what fills it. It is that of the first eviction_alert.
	fullPercent = 70
	// sampledKeys is how many keys that is estimated from, and fillersNamed how many families it names.
	sampledKeys  = 500
	fillersNamed = 5
)

// Filling says what fills a shard, and what would help.
type Filling struct {
	// Families is from a sample, biggest first.
	Families []FamilyShare `json:"families"`
	// FreedBytes is about what this shard would give to one more shard of weight 1.
	FreedBytes int64 `json:"freed_by_adding_a_shard_bytes"`
}

// FamilyShare is a family's part of the bytes of a shard's keys. Family is empty for the plain keys.
type FamilyShare struct {
	Family string  `json:"family"`
	Share  float64 `json:"share"`
}

// describeFilling returns nil for a shard that has room, or that cannot be sampled.
func (in *Inspector) describeFilling(ctx context.Context, state *deployment.State, n topology.Node, report health.Report) *Filling {
	if !report.Trusted || report.Cluster || report.MaxMemory == 0 || 100*report.UsedMemory < fullPercent*report.MaxMemory {
		return nil
	}
	keys, _, err := in.fleet.Page(ctx, state.Layout, n, 0, sampledKeys)
	if err != nil || len(keys) == 0 {
		return nil
	}
	sizes, err := in.fleet.Weigh(ctx, state.Layout, n, keys)
	if err != nil {
		return nil
	}

	var (
		total    int64
		byFamily = map[string]int64{}
		weights  int64
	)
	for i, key := range keys {
		byFamily[state.FamilyOf(key)] += sizes[i]
		total += sizes[i]
	}
	for _, member := range state.Target.Ring.Members() {
		weights += int64(member.Weight)
	}
	inKeys := min(report.UsedMemory, total*report.Keys/int64(len(keys)))

	filling := &Filling{FreedBytes: inKeys / (weights + 1)}
	for name, bytes := range byFamily {
		filling.Families = append(filling.Families, FamilyShare{Family: name, Share: float64(bytes) / float64(max(1, total))})
	}
	slices.SortFunc(filling.Families, func(a, b FamilyShare) int {
		return cmp.Or(cmp.Compare(b.Share, a.Share), cmp.Compare(a.Family, b.Family))
	})
	filling.Families = filling.Families[:min(len(filling.Families), fillersNamed)]
	return filling
}
