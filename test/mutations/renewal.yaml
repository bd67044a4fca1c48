without: A renewal stores its value though the key has been cleared meanwhile.
edits:
  - file: internal/store/redis/script/lua/renew.lua
    replace: "has_renewal and redis.call('TYPE', key).ok == 'string'"
    with: "state == FOUND"
tests:
  - {package: ./test, name: TestARenewalNeverOutlivesAClear}
