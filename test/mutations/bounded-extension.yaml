without: EXPIRE gives a value any time that it asks for.
edits:
  - file: internal/store/redis/script/lua/amend.lua
    replace: "ttl = math.min(ttl, left + spare)"
    with: "ttl = math.min(ttl, 1000000)"
tests:
  - {package: ./test, name: TestRuleBoundedExtension}
