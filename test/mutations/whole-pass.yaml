without: A pass ends a flush that came after it began.
edits:
  - file: internal/store/redis/script/lua/scrubbed.lua
    replace: "~= token then"
    with: "== '' then"
tests:
  - {package: ./test, name: TestRuleWholePass}
