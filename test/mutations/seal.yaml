without: An upgrade leaves the markers as they are.
edits:
  - file: internal/store/redis/script/lua/seal.lua
    replace: "redis.call('HSET', marker, 'id', identity .. '+')"
    with: ""
tests:
  - {package: ./test/compat, name: TestUpgrade}
