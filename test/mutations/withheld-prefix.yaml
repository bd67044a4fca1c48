without: A client may use a key while its prefix is joining or leaving plain_keys.together.
edits:
  - file: internal/service/proxy/retiring.go
    replace: "if state.Withholding != nil && "
    with: "if false && "
tests:
  - {package: ./test, name: TestRuleWithheldPrefix}
