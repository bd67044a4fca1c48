without: A clear takes only the key itself.
edits:
  - file: internal/core/family/names.go
    replace: "append(places, f.AllCopies(original)...)"
    with: "append(places, original)"
tests:
  - {package: ./test, name: TestRuleEveryCopy}
