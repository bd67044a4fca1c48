package warm

import (
	"context"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/stokercache/stoker/internal/core/warming"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
	"github.com/stokercache/stoker/internal/store/redis/shardconn"
)

func TestWhichFaultsAreWorthAnotherTry(t *testing.T) {
	postgres := func(code string) error { return fmt.Errorf("load: %w", &pgconn.PgError{Code: code}) }
	for name, c := range map[string]struct {
		err  error
		want warming.Fault
	}{
		"no error":             {nil, warming.Harmless},
		"a write overtook it":  {shardconn.ErrLeaseLost, warming.Harmless},
		"two rows for one key": {origin.ErrManyRows, warming.Permanent},
		"a full shard":         {shardconn.ErrFull, warming.Permanent},
		"a division by zero":   {postgres("22012"), warming.Permanent},
		"a missing table":      {postgres("42P01"), warming.Permanent},
		"a statement timeout":  {postgres("57014"), warming.Permanent},
		"Postgres shuts down":  {postgres("57P01"), warming.Passing},
		"too many connections": {postgres("53300"), warming.Passing},
		"a newer epoch":        {shardconn.ErrFenced, warming.Passing},
		"no answer":            {context.DeadlineExceeded, warming.Passing},
	} {
		if got := FaultOf(c.err); got != c.want {
			t.Errorf("%s: got fault %d, want %d", name, got, c.want)
		}
	}
}
