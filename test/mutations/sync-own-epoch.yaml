without: Sync accepts a watermark from any epoch.
edits:
  - file: internal/core/watermark/sync.go
    replace: 'if heard.Watermark.Epoch != s.Epoch {'
    with: 'if false {'
tests:
  - {package: ./internal/core/watermark, name: TestSyncWaitsForItsPositionUnderItsOwnEpochFromEveryShard}
  - {package: ./test, name: TestRuleSyncOwnEpoch}
