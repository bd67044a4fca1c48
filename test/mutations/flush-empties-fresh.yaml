without: A second flush leaves the keys that were filled since the first.
edits:
  - file: internal/store/redis/script/lua/flush.lua
    replace: "redis.call('UNLINK', fresh_keys_of(family))"
    with: ""
tests:
  - {package: ./test, name: TestRuleFlushEmptiesFresh}
