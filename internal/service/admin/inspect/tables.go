package inspect

import (
	"context"
	"fmt"
	"strings"

	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/publication"
)

func (in *Inspector) examineTables(ctx context.Context, state *deployment.State, exam *examination) error {
	shapes, err := publication.ReadShapes(ctx, in.db.Conn, state.Config)
	if err != nil {
		return err
	}
	for _, f := range state.Config.Families.All() {
		found, fix, _ := strings.Cut(shapes.Uncaptured(state.Config, f), ": ")
		if found != "" {
			exam.problem(found, "family "+f.Name+" is read from Postgres, and not cached", fix)
			continue
		}
		if table, secured := shapes.RowSecured(f); secured {
			exam.warning(table.String()+" has row security", "a role that it applies to reads family "+f.Name+" from Postgres",
				"give the readers BYPASSRLS, or the family `row_security: ignore` if all of them see the same rows")
		}
		if err := in.examineQuery(ctx, f, exam); err != nil {
			return err
		}
	}
	return nil
}

// examineQuery has Postgres plan a family's queries, since DDL can break one and leave its tables in good order.
func (in *Inspector) examineQuery(ctx context.Context, f *family.Family, exam *examination) error {
	const (
		badSyntaxOrRights = "42"
		lockNotAvailable  = "55P03"
	)
	err := in.origin.Try(ctx, f)
	switch {
	case control.HasCode(err, badSyntaxOrRights):
		exam.problem(fmt.Sprintf("a query of family %s fails: %v", f.Name, err), "its misses fail, or its changes flush it",
			"bring stoker.yaml up to date with the tables, and run `admin apply`")
	case control.HasCode(err, lockNotAvailable):
		exam.warning("a table of family "+f.Name+" is locked", "its misses wait", "see pg_locks")
	default:
		return err
	}
	return nil
}
