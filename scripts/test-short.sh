#!/usr/bin/env bash
# Runs the unit tests, which need no server, and fails if they cover too little of the core layer.
set -euo pipefail
. scripts/lib.sh

least_percent=90
profile=$(mktemp)
trap 'rm -f "$profile" "$profile.core"' EXIT

hurried go test -short -vet=off -coverprofile "$profile" "${@:-./...}"
# The cases of package derive test the packages beneath it too.
hurried go test -vet=off -coverpkg ./internal/core/derive/... -coverprofile "$profile.core" ./internal/core/derive
tail -n +2 "$profile.core" >>"$profile"

# The models are left out: they are tests themselves, and would flatter the figure.
grep -E '^mode:|/internal/core/|/pkg/(ring|events)/' "$profile" | grep -v /core/model/ >"$profile.core"
percent=$(go tool cover -func "$profile.core" | awk '$1 == "total:" { print $3 + 0 }')
echo "The unit tests cover $percent% of the statements in core."
[ "${percent%.*}" -ge "$least_percent" ] || { echo "They must cover $least_percent%." >&2; exit 1; }
