without: Every lease has the same token.
edits:
  - file: internal/store/redis/leases/lease.go
    replace: "keystate.Token(rand.Text())"
    with: "keystate.Token(rand.Text()[:0] + \"same\")"
tests:
  - {package: ./test, name: TestScheduleUniqueToken}
