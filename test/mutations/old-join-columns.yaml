without: A rule takes the new row for the old one where Postgres does not report that.
edits:
  - file: internal/core/change/target.go
    replace: "position == NotSent || !columns[position].InIdentity"
    with: "position == NotSent"
tests:
  - {package: ./test, name: TestRuleOldJoinColumns}
  - {package: ./test/queries, name: TestMadeUpQueriesAreNeverStale}
