without: With no shard to ask, a caller joins a query that is already running.
edits:
  - file: internal/cachepath/reader/uncached.go
    replace: '"strings"'
    with: '"strings"; "sync"'
  - file: internal/cachepath/reader/uncached.go
    replace: "return r.queries.Do(caller, id, run)"
    with: |-
      running, _ := r.watches.LoadOrStore(id, sync.OnceValues(run))
      defer r.watches.Delete(id)
      return running.(func() ([]keystate.Entry, error))()
tests:
  - {package: ./test, name: TestRuleUnbegunQuery}
