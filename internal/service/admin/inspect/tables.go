package inspect

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/deployment"
	"github.com/stokercache/stoker/internal/core/derive"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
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
		runs, err := in.examineQuery(ctx, f, exam)
		if err == nil && runs {
			err = in.examineRules(ctx, state.Config, f, exam)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// examineQuery has Postgres plan a family's queries, since DDL can break one and leave its tables in good order.
func (in *Inspector) examineQuery(ctx context.Context, f *family.Family, exam *examination) (runs bool, _ error) {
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
		return true, err
	}
	return false, nil
}

// examineRules compares a family's stored rules with those that its query asks for. The first release stored whatever was written.
func (in *Inspector) examineRules(ctx context.Context, settings *config.Config, stored *family.Family, exam *examination) error {
	if stored.SearchPath == "" {
		return nil // it reads one table by its key
	}
	fresh, err := catalog.Recompile(ctx, in.db, settings.Settings, stored)
	if problems, refused := errors.AsType[config.Problems](err); refused {
		exam.warning("the rules of family "+stored.Name+" cannot be checked: "+problems[0].Message, "they may miss changes", "run `admin apply`")
		return nil
	}
	if err != nil {
		return err
	}

	fix := "run `admin apply`, which derives the right rule"
	if settings.Format == config.FirstFormat {
		fix = "run `admin upgrade`, and then `admin apply`, which derives the right rule"
	}
	if !slices.Equal(stored.Types, fresh.Types) {
		exam.problem("family "+stored.Name+" has a key for each spelling of a part, and its rules clear only one", "the others stay stale", fix)
	}
	for _, lack := range derive.Lacks(stored, fresh) {
		if lack.Certain {
			exam.problem(fmt.Sprintf("the rules of family %s miss keys when %s changes", stored.Name, lack.Table), "those stay stale", fix)
		} else {
			exam.warning(fmt.Sprintf("the lookup of family %s for %s is not the one that its query asks for", stored.Name, lack.Table),
				"it may miss keys", fix)
		}
	}
	return nil
}
