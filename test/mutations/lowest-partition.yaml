without: A shard announces the position of whichever partition is furthest.
edits:
  - file: internal/store/redis/script/lua/watermark.lua
    replace: "number < lowest[i]"
    with: "number > lowest[i]"
tests:
  - {package: ./test, name: TestRuleLowestPartition}
