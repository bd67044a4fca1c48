without: A new data connection is used with no look at the marker.
edits:
  - file: internal/store/redis/shardpool/shard.go
    replace: "return shardconn.RequireTrust(shardconn.Inspect(ctx, conn, identity))"
    with: "return nil"
tests:
  - {package: ./test, name: TestRuleTrustOnConnect}
