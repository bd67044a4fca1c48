without: A scan takes the targets first.
edits:
  - file: internal/core/scan/tour.go
    replace: "slices.Concat(sources, targets)"
    with: "slices.Concat(targets, sources)"
tests:
  - {package: ./test, name: TestRuleScanSourcesFirst}
