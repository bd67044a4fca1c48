package reader

import (
	"context"
	"slices"
	"time"

	"github.com/stokercache/stoker/internal/base/loop"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
)

// securityInterval is how long it can take a client to notice that row security has come to apply to its role.
const securityInterval = 2 * time.Second

// Cacheable reports whether this client may read a family from the cache, and store it there.
// The cache is common to all roles, so one that sees only some of the rows must keep out of it.
func (c *Client) Cacheable(state *deployment.State, f *family.Family) bool {
	secured := c.rowSecured.Load()
	return state.Cacheable(f) && (secured == nil || !slices.Contains(*secured, f.Name))
}

// checkRowSecurity finds the families whose row security applies to the client's role. If it cannot, the last answer stands.
func (c *Client) checkRowSecurity(ctx context.Context, state *deployment.State) error {
	secured, err := origin.RowSecured(ctx, c.db.Conn, state.Config.Families.All())
	if err != nil {
		return err
	}
	before := c.rowSecured.Swap(&secured)
	if len(secured) == 0 || (before != nil && slices.Equal(*before, secured)) {
		return nil
	}

	for _, name := range secured {
		c.feeds.DropFamily(name)
	}
	c.log.Warn("row security applies to this role, so it reads these families from Postgres: "+
		"give it BYPASSRLS, or them `row_security: ignore`", "families", secured)
	return nil
}

func (c *Client) keepCheckingRowSecurity() {
	for loop.Sleep(c.life, securityInterval) {
		_ = c.checkRowSecurity(c.life, c.State()) // other tasks say when Postgres is away
	}
}
