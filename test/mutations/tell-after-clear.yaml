without: A shard clears keys and tells its clients nothing.
edits:
  - file: internal/store/redis/script/lua/clear.lua
    replace: "if has_keys then announce("
    with: "if false then announce("
tests:
  - {package: ./test, name: TestRuleTellAfterClear}
