without: The slot moves on as soon as the shards have a change.
edits:
  - file: internal/core/direct/book.go
    replace: "settled.Complete = min(settled.Complete, reached.Complete)"
    with: "if q.tier.Kind == Shards { settled.Complete = reached.Complete }"
tests:
  - {package: ./test, name: TestScheduleKilledAfterAClearAndBeforeItsJournalEntry}
  - {package: ./internal/core/direct, name: TestTheSlotFollowsTheSlowestTier}
