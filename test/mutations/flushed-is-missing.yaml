without: A value that has not been scrubbed yet is served.
edits:
  - file: internal/store/redis/script/lua/flushed.lua
    replace: "return is_flushing(i) and redis.call('SISMEMBER'"
    with: "return false and redis.call('SISMEMBER'"
tests:
  - {package: ./test, name: TestRuleFlushedIsMissing}
