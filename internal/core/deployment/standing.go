package deployment

import (
	"errors"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/topology"
	"github.com/stokercache/stoker/pkg/ring"
)

// Standing says whether a database is the deployment's own.
type Standing string

// The standings.
const (
	Own Standing = ""
	// InDoubt is a server that has started, failed over or been restored. A clone looks the same, until an admin service has vouched for it.
	InDoubt Standing = "in doubt"
	Copy    Standing = "copy"
)

// Advice is what an operator can do about a database that is not the deployment's own.
const Advice = "run `admin adopt` if it takes the original's place, or `admin adopt --fresh` for a new deployment beside it"

// The errors of whatever may be done only in the deployment's own database.
var (
	ErrCopy = errors.New("this database is a copy of the deployment's own, so it is read with no cache, and no shard is touched: " +
		Advice)
	ErrInDoubt = errors.New("Postgres has started anew and may be a copy, so it is read with no cache, and no shard is touched: " + //nolint:staticcheck // a name
		"`admin serve` settles that within seconds, or else `admin status` says why not")
)

// CheckOwn returns ErrCopy or ErrInDoubt unless the database is the deployment's own.
func (s *State) CheckOwn() error {
	switch s.Standing {
	case Copy:
		return ErrCopy
	case InDoubt:
		return ErrInDoubt
	default:
		return nil
	}
}

// In returns the state that a process goes by in a database of some standing. Unless that is Own, it has
// no shards and no CDN, every family is held, and its incarnation is one that no shard or record has.
func (s *State) In(standing Standing) (*State, error) {
	if standing == Own {
		return s, nil
	}
	empty, err := ring.New(s.Config.Placement)
	if err != nil {
		return nil, err
	}
	empty, err = empty.WithTogether(s.Config.Together...)
	table := topology.Table{Ring: empty}
	settings := *s.Config
	settings.CDN = config.CDN{}

	apart := &State{
		Layout: &topology.Layout{
			Incarnation: string(standing) + " " + s.Incarnation, Epoch: s.Epoch, Phase: topology.Stable, Source: table, Target: table,
		},
		Config:        &settings,
		ConfigVersion: s.ConfigVersion,
		Standing:      standing,
		Original:      s,
	}
	for _, f := range settings.Families.All() {
		apart.Held = append(apart.Held, f.Name)
	}
	return apart, err
}
