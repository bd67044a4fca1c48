without: A barrier follows its own batch, whatever later commits that batch's lookups saw.
edits:
  - file: internal/core/watermark/horizon.go
    replace: "deferredProgress{progress: progress, until: h.afterLookups, rounds: h.depth}"
    with: "deferredProgress{progress: progress}"
tests:
  - {package: ./internal/core/watermark, name: TestABarrierWaitsForAllThatALookupSaw}
  - {package: ./test, name: TestASyncWaitsForWhatALookupSaw}
