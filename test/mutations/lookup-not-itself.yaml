without: A lookup reads the changed row again, by its id.
edits:
  - file: internal/core/derive/rule.go
    replace: "aliases := p.aliases()"
    with: "aliases := append([]string{\"again\"}, p.aliases()[1:]...)"
  - file: internal/core/derive/rule.go
    replace: "rule.Columns = slices.Compact(slices.Sorted(slices.Values(rule.Columns)))"
    with: "rule.Columns, tables, conditions = []string{\"id\"}, append(tables, rule.Table.SQLName+\" again\"), append(conditions, \"again.id = changed.id\")"
tests:
  - {package: ./test, name: TestRuleLookupNotItself}
  - {package: ./test/queries, name: TestMadeUpQueriesAreNeverStale}
