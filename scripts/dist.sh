#!/usr/bin/env bash
# Builds an archive for each OS/ARCH in PLATFORMS into DIST, with their checksums.
set -euo pipefail
. scripts/lib.sh

dist=${DIST:-dist}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$dist" "$work/completions"
rm -f "$dist"/stoker_*.tar.gz "$dist/SHA256SUMS"

build_programs "$(go env GOHOSTOS)" "$(go env GOHOSTARCH)" "$work/host"
for program in "$work"/host/*; do
	name=$(basename "$program")
	"$program" completion bash >"$work/completions/$name.bash"
	"$program" completion zsh >"$work/completions/_$name"
	"$program" completion fish >"$work/completions/$name.fish"
done

for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}; do
	name=stoker_$(version)_${platform/\//_}
	build_programs "${platform%/*}" "${platform#*/}" "$work/$name/bin"
	cp -R LICENSE README.md CONTRIBUTING.md docs schemas deploy "$work/completions" "$work/$name/"
	COPYFILE_DISABLE=1 tar -C "$work" -czf "$dist/$name.tar.gz" "$name"
	echo "$dist/$name.tar.gz"
done
(cd "$dist" && sha256 stoker_*.tar.gz >SHA256SUMS)
