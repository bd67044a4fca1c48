without: A copy of the database is taken for the deployment's own.
edits:
  - file: internal/store/postgres/control/home.go
    replace: "if here != home {"
    with: "if here == \"\" {"
tests:
  - {package: ./test, name: TestRuleOwnDatabase}
