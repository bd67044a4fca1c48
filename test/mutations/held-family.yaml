without: A held family is read through the cache like any other.
edits:
  - file: internal/cachepath/reader/lookup.go
    replace: 'if !r.state.Cacheable(want.family) {'
    with: 'if false {'
tests:
  - {package: ./internal/cachepath/reader, name: TestTheRouteOfAKeyWhoseShardIsSilent}
  - {package: ./test, name: TestRuleHeldFamily}
