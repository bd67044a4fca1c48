# Shared by the other scripts, which run from the repository's root.

cache_dir=${XDG_CACHE_HOME:-$HOME/.cache}/stoker

# Lint, tests and archives then share one compilation of every dependency.
export CGO_ENABLED=0
case ${GOFLAGS:-} in *-trimpath*) ;; *) GOFLAGS="-trimpath $(go env GOFLAGS)" && export GOFLAGS ;; esac

# hurried COMMAND... lets Go's tools trade memory for time.
hurried() { GOGC=400 GOMEMLIMIT=3GiB "$@"; }

have() { command -v "$1" >/dev/null 2>&1; }

# install WHAT APT_PACKAGES BREW_FORMULAE
install() {
	local sudo=
	if have apt-get; then
		if [ "$(id -u)" != 0 ]; then
			have sudo || { echo "$1 is missing. As root, run: apt-get install $2" >&2; return 1; }
			sudo=sudo
		fi
		echo "$1 is missing: installing $2 with apt-get." >&2
		$sudo apt-get update -qq >&2
		# shellcheck disable=SC2086 # a list of packages
		$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $2 >&2
	elif have brew; then
		echo "$1 is missing: installing $3 with Homebrew." >&2
		# shellcheck disable=SC2086
		brew install $3 >&2
	else
		echo "$1 is missing, and there is neither apt-get nor Homebrew: install it and put it on the PATH." >&2
		return 1
	fi
}

# Kafka 4 needs Java 17.
have_java() {
	local major
	major=$(java -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p')
	[ "${major:-0}" -ge 17 ]
}

# use_kafka tells the tests where Apache Kafka is, if it can be had.
use_kafka() {
	if STOKER_TEST_KAFKA_JARS=$(scripts/jars.sh); then
		export STOKER_TEST_KAFKA_JARS
		echo "Kafka: Apache Kafka, in KRaft mode."
	else
		echo "Kafka: kfake stands in for Apache Kafka."
	fi
}

# version is VERSION if that is set, and otherwise what git says.
version() { echo "${VERSION:-$(git describe --tags --always --dirty 2>/dev/null || echo devel)}"; }

# build_programs OS ARCH FOLDER [PACKAGE...] builds static programs.
build_programs() {
	CGO_ENABLED=0 GOOS=$1 GOARCH=$2 go build -trimpath -o "$3/" \
		-ldflags "-s -w -X github.com/stokercache/stoker/internal/program/process.version=$(version)" \
		./cmd/stoker ./cmd/admin ./cmd/warmup-worker ./cmd/invalidator ./cmd/proxy "${@:4}"
}

sha256() { if have sha256sum; then sha256sum "$@"; else shasum -a 256 "$@"; fi; }
