without: A changed family is cached while a transaction that wrote to its table before it was published is still open.
edits:
  - file: internal/core/activation/hold.go
    replace: "\tif len(h.writers) > 0 {\n\t\treturn AwaitWriters"
    with: "\th.writers = nil\n\tif len(h.writers) > 0 {\n\t\treturn AwaitWriters"
tests:
  - {package: ./test, name: TestScheduleHeldUntilWritersEnd}
  - {package: ./internal/core/activation, name: TestAHoldOutlastsTheWritersThatWereOpen}
