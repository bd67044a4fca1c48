#!/usr/bin/env bash
# Checks what a user gets without the checkout: this machine's archive, `go install`
# of the last commit, and the library in a new module.
set -euo pipefail
. scripts/lib.sh

module=github.com/stokercache/stoker
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
main_job() { STOKER_TEST_BIN=$1 scripts/test.sh -run 'TestTheProgramsAsAUserRunsThem|TestStokerRunIsEveryPart|TestANewModule' ./test; }

echo "== From the archive"
DIST=$work/dist VERSION=v0.0.0-check PLATFORMS=$(go env GOHOSTOS)/$(go env GOHOSTARCH) scripts/dist.sh
(cd "$work/dist" && sha256 -c SHA256SUMS && tar -xzf stoker_*.tar.gz --strip-components 1)
for program in "$work"/dist/bin/*; do
	"$program" --version | grep 'version v0.0.0-check$'
	bash -n "$work/dist/completions/$(basename "$program").bash"
	if have ldd && ldd "$program" >/dev/null 2>&1; then
		echo "$program is not static." >&2
		exit 1
	fi
done
"$work/dist/bin/admin" __complete shard re 2>/dev/null | grep '^replace'

echo "== By go install, from a local git URL"
git init -q --bare "$work/stoker.git"
git push -q "$work/stoker.git" HEAD:refs/heads/main
git -C "$work/stoker.git" symbolic-ref HEAD refs/heads/main
commit=$(git rev-parse HEAD)
from_git() {
	GOPRIVATE=$module GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$work/stoker.git.insteadOf" GIT_CONFIG_VALUE_0="https://$module" "$@"
}
(cd "$work" && GOBIN=$work/installed from_git go install "$module/cmd/"{stoker,admin,warmup-worker,invalidator,proxy}"@$commit")
"$work/installed/admin" --version | grep -E "${commit:0:12}|version v[0-9.]+$"

echo "== The library in a new module, under the race detector"
mkdir "$work/app"
cp test/testdata/app/main.go "$work/app/"
(cd "$work/app" && go mod init example.com/app && from_git go get "$module/pkg/cache@$commit" && CGO_ENABLED=1 go build -race -o "$work/installed/app" .)

cp "$work/installed/app" "$work/dist/bin/"
main_job "$work/dist/bin"
main_job "$work/installed"
