#!/usr/bin/env bash
# Runs go test with the servers that the integration tests need. Arguments go to go test.
set -euo pipefail
. scripts/lib.sh

scripts/servers.sh --peers
use_kafka
if STOKER_TEST_CLIENTS=$(scripts/clients.sh); then
	export STOKER_TEST_CLIENTS
fi
[ -n "${STOKER_TESTDATA:-}" ] || echo "STOKER_TESTDATA is not set: the tests on public data will be skipped."
if [ -z "${STOKER_TEST_BIN:-}" ]; then
	hurried go build -ldflags -w -o bin/test/ ./cmd/... ./examples/... ./test/testdata/app
	export STOKER_TEST_BIN=$PWD/bin/test
fi
case " $* " in *" -race "*) CGO_ENABLED=1 ;; esac
# The tests mostly wait, so more run at once than there are cores.
hurried go test -exec 'env -u GOGC -u GOMEMLIMIT' -count=1 -vet=off -parallel 4 "$@"
