package leader

import (
	"context"

	"github.com/stokercache/stoker/internal/base/flight"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/store/postgres/control"
)

// Changer changes the deployment, and then cuts the pauses of this process's duties short, since
// they may have new work. If another process leads, its duties find the work when they next look.
type Changer struct {
	db      *control.DB
	changed flight.Signal
}

// NewChanger returns a Changer, which is safe for concurrent use.
func NewChanger(db *control.DB) *Changer { return &Changer{db: db} }

// Change is control.DB.Change, followed by Wake if it commits.
func (c *Changer) Change(ctx context.Context, do func(control.Conn, *deployment.State) error) error {
	if err := c.db.Change(ctx, do); err != nil {
		return err
	}
	c.Wake()
	return nil
}

// Wake ends the pause of every duty.
func (c *Changer) Wake() { c.changed.Raise() }
