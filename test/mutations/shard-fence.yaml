without: A shard takes leases and fills from any epoch.
edits:
  - file: internal/store/redis/script/lua/prelude.lua
    replace: "if tonumber(epoch) < fence then"
    with: "if false then"
tests:
  - {package: ./test, name: TestScheduleShardFence}
