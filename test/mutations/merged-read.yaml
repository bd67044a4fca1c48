without: A caller joins a read of its key that is in flight.
edits:
  - file: internal/store/redis/leases/merge.go
    replace: "type readQueue struct {"
    with: "type readQueue struct {\nsent *mergedRead"
  - file: internal/store/redis/leases/merge.go
    replace: "q.lastSize = len(read.keys)"
    with: "q.lastSize = len(read.keys)\nq.sent = read"
  - file: internal/store/redis/leases/merge.go
    replace: "if len(q.unsent) == 0 ||"
    with: |-
      if q.sent != nil && !q.sent.over.Load() && slices.Contains(q.sent.keys, key) {
        return seat{read: q.sent, index: slices.Index(q.sent.keys, key)}
      }
      if len(q.unsent) == 0 ||
tests:
  - {package: ./test, name: TestRuleMergedRead}
