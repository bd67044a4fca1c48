without: A reader shares another caller's load in this process, whichever lease the shard has shown it.
edits:
  - file: internal/cachepath/reader/miss.go
    replace: "shown := r.loadWithToken(filler)"
    with: |-
      for token := range r.loads.Range {
        if token != own.token {
          filler = token.(keystate.Token)
        }
      }
      shown := r.loadWithToken(filler)
tests:
  - {package: ./test, name: TestRuleSharedLoad}
