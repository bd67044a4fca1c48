without: A fill stores a member whether or not its lease is still there.
edits:
  - file: internal/store/redis/script/lua/fill_members.lua
    replace: "if still_leased then"
    with: "if true then"
tests:
  - {package: ./test, name: TestRuleMemberLease}
