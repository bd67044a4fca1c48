without: Capture takes every streamed commit for visible, and clears its keys at once.
edits:
  - file: internal/core/wal/snapshot.go
    replace: "return slices.DeleteFunc(xids, s.shows)"
    with: "return nil"
tests:
  - {package: ./internal/core/wal, name: TestACommitIsInvisibleUntilASnapshotShowsIt}
  - {package: ./test, name: TestScheduleWaitUntilVisible}
