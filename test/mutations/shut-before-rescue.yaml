without: A parked shard stays open to proxies with an old ring.
edits:
  - file: internal/service/admin/repair/rescue.go
    replace: "r.fleet.Shut(ctx, asItWas, parked.Node)"
    with: "ctx.Err()"
tests:
  - {package: ./test, name: TestRuleShutBeforeRescue}
