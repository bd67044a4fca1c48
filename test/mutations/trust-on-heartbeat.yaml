without: A watermark is recorded on any server that has the marker.
edits:
  - file: internal/store/redis/script/lua/watermark.lua
    replace: "distrust_if_changed()"
    with: ""
tests:
  - {package: ./test, name: TestRuleTrustOnHeartbeat}
