without: A clear of keys leaves the shard's fence where it is. A stamp still raises it.
edits:
  - file: internal/store/redis/script/lua/clear.lua
    replace: "raise_fence()"
    with: "if not has_keys then raise_fence() end"
tests:
  - {package: ./test, name: TestScheduleClearingRaisesEpoch}
