package trial

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
	"github.com/stokercache/stoker/internal/store/postgres/trialdb"
)

// removeTimeout bounds the removal of this trial, which goes on after its context has ended.
const removeTimeout = 20 * time.Second

// removeAbandoned removes what killed trials have left. One that cannot be removed does not stop this one.
func (t Trial) removeAbandoned(ctx context.Context, db *control.DB) error {
	names, err := trialdb.Abandoned(ctx, db)
	if err != nil {
		return fmt.Errorf("look for earlier trials: %w", err)
	}
	for _, name := range names {
		err := trialdb.Remove(ctx, db, name)
		t.Report.Removed(name, trialdb.RemovalSQL(name), err)
	}
	return nil
}

// removeOwn may be called only once the services have stopped, or they would make the publication again.
func (t Trial) removeOwn(ended context.Context, db *control.DB) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ended), removeTimeout)
	defer cancel()

	// Postgres may not have noticed yet that the slot's connection has ended.
	slotErr := replication.DropSlot(ctx, db.Conn)
	err := trialdb.Remove(ctx, db, t.Env.Name)
	t.Report.Removed(t.Env.Name, trialdb.RemovalSQL(t.Env.Name), err)
	if err != nil {
		return errors.Join(ErrLeftBehind, slotErr)
	}
	return slotErr
}
