#!/usr/bin/env bash
# Runs gofmt, go vet and golangci-lint, on tests too.
set -euo pipefail
. scripts/lib.sh

unformatted=$(gofmt -l .)
[ -z "$unformatted" ] || { echo "Run gofmt -w on: $unformatted" >&2; exit 1; }

version=v2.15.0
linter=$cache_dir/golangci-lint-$version/golangci-lint
[ -x "$linter" ] || GOBIN=$(dirname "$linter") hurried go install -ldflags '-s -w' "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$version"

for module in . bench test/clients/caching/rueidis; do
	(cd "$module" && hurried go vet -tags long ./... && hurried "$linter" run)
done
