package invalidation

import (
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
)

// Selection is the keys of one family: those that begin with Prefix and that Match accepts.
type Selection struct {
	Family, Prefix string
	Match          func(key string) bool
}

// Selections returns the keys that a family has now, and those that it had and no family claims any more.
// Others that fit its pattern are clients' own, as event:7:views is where ids are integers.
func Selections(state *deployment.State, f Flush) (all []Selection) {
	present := state.Config.Families.Named(f.Family)
	if present != nil {
		all = append(all, Selection{Family: f.Family, Prefix: present.Pattern.Prefix(), Match: func(key string) bool {
			owner, _ := state.Config.Families.Of(key)
			return owner == present
		}})
	}
	changed := present == nil || present.Pattern.String() != f.Pattern || f.Types != "" && present.TypeList() != f.Types
	if named, err := family.ParsePattern(f.Pattern); err == nil && changed {
		had := named.Claims(f.Types)
		all = append(all, Selection{Family: f.Family, Prefix: named.Prefix(), Match: func(key string) bool {
			owner, _ := state.Config.Families.Of(key)
			return owner == nil && had(key)
		}})
	}
	return all
}
