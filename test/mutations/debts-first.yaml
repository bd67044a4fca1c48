without: A session forgets the debts that the last one recorded.
edits:
  - file: internal/core/direct/book.go
    replace: ", Debts: standing.Owes}"
    with: "}"
tests:
  - {package: ./test, name: TestScheduleKilledWhileAShardsClearsAreSetAside}
  - {package: ./internal/core/direct, name: TestALateTierOwesAFlushWhichTheNextSessionBeginsWith}
