without: A held family is read through the cache like any other.
edits:
  - file: internal/cachepath/reader/lookup.go
    replace: 'if !r.Cacheable(r.state, want.family) {'
    with: 'if false {'
tests:
  - {package: ./internal/cachepath/reader, name: TestTheRouteOfAKeyWhoseShardIsSilent}
  - {package: ./test, name: TestRuleHeldFamily}
