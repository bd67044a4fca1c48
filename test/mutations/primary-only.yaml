without: A connection goes to the first host that answers.
edits:
  - file: internal/store/postgres/control/db.go
    replace: "if string(results[0].Rows[0][0]) != \"f\" {"
    with: "if len(results) == 0 {"
tests:
  - {package: ./test, name: TestRulePrimaryOnly}
