without: L1 keeps a reply whatever clears have been heard since the shard was asked.
edits:
  - file: internal/core/l1/admission.go
    replace: 'if clears != a.Clears {'
    with: 'if false {'
tests:
  - {package: ./internal/core/l1, name: TestAReplyIsAdmittedOnlyIfNothingCameBetween}
  - {package: ./test, name: TestL1KeepsNoReplyThatCrossedAnInvalidation}
