version: "2"
run:
  build-tags: [long]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    usetesting:
      os-mkdir-temp: false # shared servers outlive the test that starts them
      context-background: false
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
