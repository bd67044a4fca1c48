package inspect

import (
	"context"
	"time"

	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/invalidation"
	"github.com/stokercache/stoker/internal/core/move"
	"github.com/stokercache/stoker/internal/service/admin/audit"
)

// Explanation is all that is known of one key.
type Explanation struct {
	Location
	Verdict    audit.Verdict `json:"verdict"`
	TTLSeconds float64       `json:"ttl_seconds"`
	// Cached and Postgres are cut at 200 bytes, and nil if absent or not read.
	Cached   *string  `json:"cached"`
	Postgres *string  `json:"postgres"`
	Tags     []string `json:"cdn_tags,omitempty"`
	URLs     []string `json:"cdn_urls,omitempty"`
	// Last is nil if neither Kafka nor the capturing process has an invalidation of the key, as far as they were searched.
	Last *Trail `json:"last_invalidation"`
	// Incomplete says why they were not searched to their beginning.
	Incomplete string `json:"incomplete,omitempty"`
}

// Explain looks at a key in Redis and in Postgres, and for its last invalidation. If that search fails, it is incomplete, which is no error.
func (in *Inspector) Explain(ctx context.Context, key string) (Explanation, error) {
	location, err := in.Locate(ctx, key)
	explanation := Explanation{Location: location}
	if err != nil {
		return explanation, err
	}
	owner, _, err := in.states.Current().Config.Families.Resolve(explanation.Key)
	if err != nil {
		return explanation, move.Refuse("%.100q belongs to no family, so it is a plain key of the proxy, on shard %s, "+
			"and has no invalidations", explanation.Key, explanation.Shard)
	}

	if family.IsGroup(explanation.Key) {
		return explanation, move.Refuse("%.100q is a group: name one of its keys", explanation.Key)
	}

	findings, err := in.auditor.Check(ctx, owner.AllCopies(family.Original(explanation.Key)))
	if err != nil {
		return explanation, err
	}
	found := mostTelling(findings)
	explanation.Verdict = found.Verdict
	explanation.TTLSeconds = found.Cached.TTL.Seconds()
	explanation.Cached = audit.Excerpt(found.Cached)
	explanation.Postgres = audit.Excerpt(found.Postgres)
	explanation.Tags, explanation.URLs, _ = owner.Purges(explanation.Key) // it fails only for a key that does not resolve

	question := invalidation.Question{Family: explanation.Family, Key: family.Original(explanation.Key), Group: explanation.Group}
	explanation.Last, err = in.findTrail(ctx, question)
	if explanation.Last != nil {
		explanation.Last.nameRule(owner)
	}
	if explanation.Last != nil && owner.CDN == nil {
		explanation.Last.CDN = time.Time{} // the CDN's receipts cover whole batches, with keys that it has no page for
	}
	if err != nil {
		explanation.Incomplete = err.Error()
	}
	return explanation, nil
}

// mostTelling picks among the findings on a key's copies: a stale one, or else one that is cached.
func mostTelling(findings []audit.Finding) audit.Finding {
	picked := findings[0]
	for _, other := range findings[1:] {
		if other.Verdict == audit.Stale || picked.Verdict == audit.NotCached {
			picked = other
		}
	}
	return picked
}
