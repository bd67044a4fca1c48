without: A delayed clear of a removed family deletes a plain key.
edits:
  - file: internal/store/redis/script/lua/prelude.lua
    replace: "if is_older then"
    with: "if false then"
tests:
  - {package: ./test, name: TestRuleRetiredFence}
