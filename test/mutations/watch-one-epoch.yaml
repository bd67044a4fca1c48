without: A watch outlives its epoch.
edits:
  - file: internal/store/redis/plainkeys/watch.go
    replace: "w.lost || !sameEpoch ||"
    with: "w.lost || !sameEpoch && false ||"
tests:
  - {package: ./test, name: TestRuleWatchOneEpoch}
