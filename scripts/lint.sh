#!/usr/bin/env bash
# Runs gofmt, go vet and golangci-lint, on tests too.
set -euo pipefail
. scripts/lib.sh

version=v2.15.0
linter=$cache_dir/golangci-lint-$version/golangci-lint
[ -x "$linter" ] || GOBIN=$(dirname "$linter") go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$version"

unformatted=$(gofmt -l .)
[ -z "$unformatted" ] || { echo "Run gofmt -w on: $unformatted" >&2; exit 1; }
go vet -tags long ./...
"$linter" run
