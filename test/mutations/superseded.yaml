without: A database takes back shards that have been given to its successor.
edits:
  - file: internal/core/provenance/adoption.go
    replace: "return LatestAdoption(state, reports) > Adoptions(state.Incarnation)"
    with: "return false"
tests:
  - {package: ./test, name: TestRuleSuperseded}
