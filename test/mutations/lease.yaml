without: A fill stores its value whether or not its lease is still there.
edits:
  - file: internal/store/redis/script/lua/fill.lua
    replace: "if still_leased then"
    with: "if true then"
tests:
  - {package: ./test, name: TestScheduleLease}
  - {package: ./test, name: TestScheduleLeaseOfAWarmup}
