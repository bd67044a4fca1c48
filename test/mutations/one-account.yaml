without: Any session may write the account.
edits:
  - file: internal/store/postgres/replication/account.go
    replace: "WHERE session = $1`"
    with: "WHERE $1::text IS NOT NULL`"
tests:
  - {package: ./test, name: TestScheduleOneAccount}
