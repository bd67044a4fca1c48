// Package firstfile makes a first stoker.yaml from a database, which it only reads. Each family that package starter
// proposes goes through the checks of apply, so the file is valid whatever the tables are like.
package firstfile

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
	"github.com/stokercache/stoker/internal/core/starter"
	"github.com/stokercache/stoker/internal/format/starteryaml"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
	"github.com/stokercache/stoker/internal/store/postgres/catalog"
	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/postgres/preflight"
	"github.com/stokercache/stoker/internal/store/postgres/replication"
)

const (
	// MostNamed is the most tables that may be named, which is the most families that a file may have.
	MostNamed = 1000
	// MostChosen is how many tables get a family when none is named, and mostTried how many are looked at for that.
	MostChosen = 10
	mostTried  = 100
)

// Draft is a first file, and what a user should know of it.
type Draft struct {
	Entries []starter.Entry
	Skipped []starter.Skip
	// Lacks is what Postgres must get before the file can be applied.
	Lacks config.Problems
}

// Text returns the file. There must be an entry.
func (d Draft) Text() []byte { return starteryaml.Write(d.Entries, d.Skipped) }

// Make drafts a file for the tables that are named, or else for the most read.
func Make(ctx context.Context, db *control.DB, names []string) (draft Draft, _ error) {
	server, err := preflight.Server(ctx, db)
	if err != nil {
		return draft, err
	}
	candidates, wanted, err := findCandidates(ctx, db, names)
	if err != nil {
		return draft, err
	}

	var cached []starter.Table
	for _, table := range candidates {
		entry, unfit := starter.Propose(table, server.Role, draft.Entries)
		if unfit == nil {
			entry.Example, unfit, err = try(ctx, db, entry)
		}
		if err != nil {
			return draft, fmt.Errorf("check %s: %w", table.SQLName, err)
		}
		if unfit != nil {
			draft.Skipped = append(draft.Skipped, starter.Skip{SQLName: table.SQLName, Reason: unfit.Error()})
			continue
		}
		draft.Entries = append(draft.Entries, entry)
		cached = append(cached, table)
		if len(cached) == wanted {
			break
		}
	}

	const ownSlot = true
	settings, err := replication.CheckServer(ctx, db.Conn, ownSlot)
	draft.Lacks = slices.Concat(settings, server.Lacks(cached))
	return draft, err
}

// findCandidates returns the tables to try, in order, and how many of them should get a family.
func findCandidates(ctx context.Context, db *control.DB, names []string) (candidates []starter.Table, wanted int, _ error) {
	if len(names) > MostNamed {
		return nil, 0, fmt.Errorf("%d tables are named: name at most %d", len(names), MostNamed)
	}
	all, err := preflight.Tables(ctx, db)
	if err != nil {
		return nil, 0, err
	}
	starter.Rank(all)
	if len(names) == 0 {
		return all[:min(len(all), mostTried)], MostChosen, nil
	}

	for _, name := range names {
		table, err := findNamed(ctx, db, name, all)
		if err != nil {
			return nil, 0, err
		}
		if !slices.ContainsFunc(candidates, func(earlier starter.Table) bool { return earlier.Table == table.Table }) {
			candidates = append(candidates, table)
		}
	}
	return candidates, len(candidates), nil
}

// findNamed returns the one table that a name stands for. all is for a guess at what was meant.
func findNamed(ctx context.Context, db *control.DB, name string, all []starter.Table) (starter.Table, error) {
	found, err := preflight.Named(ctx, db, name)
	switch {
	case err != nil:
		return starter.Table{}, err
	case len(found) == 0:
		return starter.Table{}, fmt.Errorf("the database has no table %.130q: %s", name, config.Suggest(name, shortNames(all)))
	case len(found) > 1:
		return starter.Table{}, fmt.Errorf("several schemas have a table %q: name one of %s", name, strings.Join(shortNames(found), ", "))
	}
	return found[0], nil
}

func shortNames(tables []starter.Table) (names []string) {
	for _, table := range tables {
		names = append(names, starteryaml.OneLine(strings.TrimPrefix(table.SQLName, "public.")))
	}
	return names
}

// try checks one family as apply would. It returns an example of its keys, or why apply would refuse it.
func try(ctx context.Context, db *control.DB, entry starter.Entry) (example string, unfit, _ error) {
	file, err := stokeryaml.Parse(starteryaml.Write([]starter.Entry{entry}, nil))
	if err != nil {
		return "", nil, err
	}
	compiled, err := catalog.Compile(ctx, db, file, catalog.Options{})
	problems, checked := errors.AsType[config.Problems](err)
	if err != nil && !checked {
		return "", nil, err
	}

	// A problem with no line is the server's, and so no reason to leave this table out.
	if i := slices.IndexFunc(problems, func(p config.Problem) bool { return p.Line > 0 }); i >= 0 {
		return "", errors.New(problems[i].Message), nil
	}
	return exampleKey(ctx, db, entry.Table, compiled.Config.Families.All()[0]), nil, nil
}

// exampleKey returns the key of a table's first row, or "" if there is none that a user could type.
func exampleKey(ctx context.Context, db *control.DB, table starter.Table, f *family.Family) string {
	values, err := preflight.FirstKey(ctx, db, table)
	if err != nil {
		return ""
	}
	key, err := f.Key(values...)
	if err != nil || starteryaml.OneLine(key) != key {
		return ""
	}
	return key
}
