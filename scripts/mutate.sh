#!/usr/bin/env bash
# Takes rules of docs/promise.md out of the code in turn, and wants their tests to fail. Arguments name rules.
set -euo pipefail
. scripts/lib.sh

scripts/servers.sh --peers
use_kafka
hurried go run ./internal/dev/mutate "$@"
