without: A promoted or restored server is trusted with all the keys that it has.
edits:
  - file: internal/store/redis/repairs/repair.go
    replace: "if !intact {"
    with: "if false {"
tests:
  - {package: ./test, name: TestRuleCatchUp}
