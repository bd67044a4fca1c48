package move

import (
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/topology"
)

// The bounds of a request.
const (
	maxShards = 1000
	maxWeight = 100
	maxHosts  = 16 // in one address of Sentinels or of a cluster
	maxPort   = 65535
)

// Kind is what a request asks for.
type Kind string

// The kinds of request. Only the controller asks for Rebalance.
const (
	Add       Kind = "add"
	Remove    Kind = "remove"
	Replace   Kind = "replace"
	Warm      Kind = "warm"
	Rebalance Kind = "rebalance"
	// Takeover says that the twemproxy of an imported pool has been stopped.
	Takeover Kind = "takeover"
)

// Shard is a shard as a request names it.
type Shard struct {
	ID     string `json:"id"`
	Addr   string `json:"addr,omitempty"`   // Add, Replace
	Weight int    `json:"weight,omitempty"` // Add; 0 means 1
}

// Node returns the server that s names.
func (s Shard) Node() topology.Node { return topology.Node{ID: s.ID, Addr: s.Addr} }

// Request is an operator's wish. Its JSON is both the body of the API's request and what stoker.moves stores.
type Request struct {
	Kind   Kind    `json:"kind"`
	Shards []Shard `json:"shards,omitempty"` // for Warm, none means all
	// Force takes the present servers out at once, without calling them.
	Force bool `json:"force,omitempty"`
	// Wipe allows a new server to hold keys, or a pool to have only copies, or many keys, on the wrong server. They are deleted.
	Wipe bool `json:"wipe,omitempty"`
	// HashTag is two bytes, which a Takeover makes the tag of a ring that has none.
	HashTag string `json:"hash_tag,omitempty"`
	// Together is prefixes that a Takeover adds to plain_keys.together, though they have keys.
	Together []string `json:"together,omitempty"`
	Rate     *int     `json:"rate,omitempty"` // keys a second; 0 for no limit, nil for the configured one
	// SwitchAt is the percentage of the moving keys' traffic that must be warm before reads switch; nil for the configured one.
	SwitchAt *int `json:"switch_at,omitempty"`
	// Automatic is set on the controller's own requests.
	Automatic bool `json:"automatic,omitempty"`
	// Families limits the controller's own warm-up to those that have been flushed, and Flush is the reason for the last of them.
	Families []string `json:"families,omitempty"`
	Flush    string   `json:"flush,omitempty"`
}

// Refusal is the error for a request that is wrong, or that does not fit the ring. A refused request has changed nothing.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// Refuse formats a Refusal.
func Refuse(format string, args ...any) error { return Refusal(fmt.Sprintf(format, args...)) }

var (
	validID   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$`)
	validHost = regexp.MustCompile(`^[A-Za-z0-9_.:%-]{1,253}$`)
)

// Check refuses an operator's request that would be wrong for any ring.
func (r Request) Check() error {
	needsShards := r.Kind != Warm && r.Kind != Takeover
	switch {
	case !slices.Contains([]Kind{Add, Remove, Replace, Warm, Takeover}, r.Kind):
		return Refuse("the kind %.40q is not one of add, remove, replace, warm, takeover", r.Kind)
	case r.Kind == Takeover && len(r.Shards) > 0:
		return Refuse("a takeover is of the whole pool: name no shard")
	case needsShards && len(r.Shards) == 0, len(r.Shards) > maxShards:
		return Refuse("name 1 to %d shards to %s", maxShards, r.Kind)
	}
	if err := r.checkOptions(); err != nil {
		return err
	}
	return r.checkShards()
}

func (r Request) checkOptions() error {
	if err := CheckRate(r.Rate); err != nil {
		return err
	}
	switch {
	case r.SwitchAt != nil && (*r.SwitchAt < 0 || *r.SwitchAt > 100 || !r.Exclusive()):
		return Refuse("switch_at is a percentage from 0 to 100, for a move that is neither forced nor only a warm-up")
	case r.Automatic || r.Families != nil || r.Flush != "":
		return Refuse("only the controller makes automatic moves")
	case r.HashTag != "" && (r.Kind != Takeover || len(r.HashTag) != 2):
		return Refuse("hash_tag is two bytes, such as {}, and goes only with a takeover")
	case len(r.Together) > 0 && r.Kind != Takeover:
		return Refuse("together goes only with a takeover")
	case r.Force && r.Kind != Remove && r.Kind != Replace:
		return Refuse("only remove and replace can be forced")
	}
	return nil
}

func (r Request) checkShards() error {
	for i, s := range r.Shards {
		if !validID.MatchString(s.ID) {
			// The id is not quoted: it may be a URL with a password, in the wrong place.
			return Refuse("the id of shard %d must be 1 to 63 letters, digits, dots, dashes and underscores, "+
				"beginning with a letter or digit", i+1)
		}
		if slices.ContainsFunc(r.Shards[:i], func(other Shard) bool { return other.ID == s.ID }) {
			return Refuse("shard %s is named twice: give each its own id", s.ID)
		}
		if s.Weight < 0 || s.Weight > maxWeight {
			return Refuse("shard %s has weight %d: use 1 to 100", s.ID, s.Weight)
		}
		if !r.Joins() {
			continue
		}
		if err := checkAddr(s); err != nil {
			return err
		}
	}
	return nil
}

// CheckRate refuses a rate that is out of range.
func CheckRate(rate *int) error {
	if rate != nil && (*rate < 0 || *rate > config.MaxRate) {
		return Refuse("the rate %d is out of range: use 1 to %d keys a second, or 0 for no limit", *rate, config.MaxRate)
	}
	return nil
}

func checkAddr(s Shard) error {
	address := topology.ParseAddress(s.Addr)

	// An address that may be a URL is not quoted, since it may have a password.
	likeURL := strings.Contains(s.Addr, "@") || strings.Contains(strings.Join(address.Hosts, ""), "/")
	if likeURL || address.Sentinel && !validID.MatchString(address.Group) {
		return Refuse("the address of shard %s must be HOST:PORT, sentinel://HOST:PORT,…/NAME or cluster://HOST:PORT,…, "+
			"and no other URL: credentials go in STOKER_REDIS_USERNAME and STOKER_REDIS_PASSWORD", s.ID)
	}
	for _, host := range address.Hosts {
		if !isHostPort(host) || len(address.Hosts) > maxHosts {
			return Refuse("the address %.100q of shard %s is not HOST:PORT, such as 10.0.0.4:6379, or a list of up to 16", host, s.ID)
		}
	}
	return nil
}

func isHostPort(addr string) bool {
	host, digits, err := net.SplitHostPort(addr)
	if err != nil {
		return false
	}
	port, err := strconv.Atoi(digits)
	return err == nil && validHost.MatchString(host) && port >= 1 && port <= maxPort
}

// Regroups reports whether the request asks for keys to have other tags.
func (r Request) Regroups() bool { return r.HashTag != "" || len(r.Together) > 0 }

// Joins reports whether the request brings in new servers.
func (r Request) Joins() bool { return r.Kind == Add || r.Kind == Replace }

// Joiners returns the servers that the request brings in.
func (r Request) Joiners() []topology.Node {
	if !r.Joins() {
		return nil
	}
	var nodes []topology.Node
	for _, s := range r.Shards {
		nodes = append(nodes, s.Node())
	}
	return nodes
}

// Exclusive reports whether the request goes through warming and draining, which one move does at a time.
func (r Request) Exclusive() bool { return r.Kind != Warm && !r.Force }

// IsReturn reports whether this is the controller's own request to take back a shard that it forced out.
func (r Request) IsReturn() bool { return r.Automatic && r.Kind == Add }

// RateLimit returns the keys a second that the request may use under a configuration; 0 for no limit.
func (r Request) RateLimit(c *config.Config) int {
	if r.Rate != nil {
		return *r.Rate
	}
	return c.Warmup.Rate
}

// Inverse returns what undoing r amounts to.
func (r Request) Inverse() Request {
	switch r.Kind {
	case Add:
		r.Kind = Remove
	case Remove:
		r.Kind = Add
	}
	return r
}

// IDs returns the ids of the shards that the request names.
func (r Request) IDs() []string {
	ids := make([]string, len(r.Shards))
	for i, s := range r.Shards {
		ids[i] = s.ID
	}
	return ids
}

func (r Request) String() string {
	if r.Families != nil {
		return fmt.Sprintf("warm %s after a flush (%s)", strings.Join(r.Families, ", "), r.Flush)
	}
	return strings.Join(append([]string{string(r.Kind)}, r.IDs()...), " ")
}
