package invalidation

import (
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
)

// Selection is the keys of one family: those that begin with Prefix and that Match accepts.
type Selection struct {
	Family, Prefix string
	Match          func(key string) bool
}

// Selections returns the keys that a flush covers: those that its family has now. At the first format, it also
// covers those that it once had and that no family matches any more. Later formats retire those.
//
// A key is not covered just because it fits the pattern. If the family event:<id> has integer ids,
// then event:7:views is a client's plain key, and has no other copy.
func Selections(state *deployment.State, flush Flush) []Selection {
	families := state.Config.Families
	var all []Selection

	present := families.Named(flush.Family)
	if present != nil {
		isPresent := func(key string) bool {
			owner, _ := families.Of(key)
			return owner == present
		}
		all = append(all, Selection{Family: flush.Family, Prefix: present.CommonPrefix(), Match: isPresent})
	}
	if flush.describes(present) || state.Config.Format != config.FirstFormat {
		return all
	}

	former, err := family.ParsePattern(flush.Pattern)
	if err != nil {
		return all // another producer's flush need not have a pattern
	}
	matchedFormerly := former.Matcher(flush.Types)
	isLeftOver := func(key string) bool {
		owner, _ := families.Of(key)
		return owner == nil && matchedFormerly(key)
	}
	return append(all, Selection{Family: flush.Family, Prefix: former.Prefix(), Match: isLeftOver})
}

// describes reports whether present, which may be nil, has the keys that the flush was asked for.
func (f Flush) describes(present *family.Family) bool {
	if present == nil || present.Pattern.String() != f.Pattern {
		return false
	}
	return f.Types == "" || present.TypeList() == f.Types
}
