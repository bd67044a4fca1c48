without: A table that a lookup reads gets no rule of its own.
edits:
  - file: internal/core/derive/plan.go
    replace: "for step := range p.steps {\n\t\t\tall = append(all, p.from(step))"
    with: "if !slices.ContainsFunc(paths, func(other path) bool { return slices.Contains(other.steps[1:], p.steps[0]) }) {\n\t\t\tall = append(all, p)"
  - file: internal/store/postgres/catalog/reads.go
    replace: "if covered ||"
    with: "if true || covered ||"
tests:
  - {package: ./test, name: TestRuleLookupPath}
  - {package: ./test/queries, name: TestMadeUpQueriesAreNeverStale}
