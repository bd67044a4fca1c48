without: A repaired shard is trusted under the term that its deposed primary has too.
edits:
  - file: internal/service/admin/repair/term.go
    replace: "latest.WithTerm(latest.Epoch+1, node)"
    with: "latest.Layout"
tests:
  - {package: ./test, name: TestScheduleNewTerm}
