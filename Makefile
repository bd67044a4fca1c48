.PHONY: build demo test test-short test-matrix test-versions model mutate queries chaos test-long ordinary-days bench lint servers image up down dist test-dist test-containers

build: ## Build the programs into bin/
	go build -o bin/ ./cmd/stoker ./cmd/admin ./cmd/warmup-worker ./cmd/invalidator ./cmd/proxy

demo: servers ## Resize a live cache, cold and with Stoker
	go run ./cmd/demo

# Their load is too much for the race detector. The folders of test/ run one at a time, since each fills two cores.
HEAVY = Chaos|Dashboard|Twemproxy|AnySeriesOfChanges|TheIndexAgrees|TheModel|MadeUpQueries|LibrariesGiveTheSame|WhatALibraryCannotDo
test: ## Run the unit and integration tests
	scripts/test.sh -race -skip '$(HEAVY)' $(TESTFLAGS) ./cmd/... ./examples/... ./internal/... ./pkg/...
	scripts/test.sh -race -p 1 -timeout 30m -skip '$(HEAVY)|TestTrace' $(TESTFLAGS) ./test/...
	. scripts/lib.sh && go test -C bench $(TESTFLAGS) ./...
	scripts/test.sh -p 1 -run '$(HEAVY)' $(TESTFLAGS) ./pkg/ring ./internal/core/model/... ./test/...

test-short: ## Run the unit tests, which need no server, and check that they cover core
	scripts/test-short.sh

test-matrix: ## Run the integration tests on Postgres 14 and 18, Redis 8 and Valkey 9
	scripts/matrix.sh $(TESTFLAGS)

test-versions: ## Run only the tests that depend on a version on those servers
	scripts/matrix.sh --versions $(TESTFLAGS)

model: ## Check the protocol's model in full, for about a minute and with 3 GB of memory
	go test -count=1 -v ./internal/core/model/familykeys -epochs 4
	go test -count=1 -v ./internal/core/model/plainkeys ./internal/core/model/flushes ./internal/core/model/parking

mutate: ## Take out each of RULES, or every rule of the promise, and want its tests to fail
	scripts/mutate.sh $(RULES)

QUERIES ?= 5000
SEED ?= 1
queries: ## Check the derived rules of QUERIES made-up queries, from SEED on
	scripts/test.sh -v -timeout 0 -run MadeUpQueries ./test/queries -queries $(QUERIES) -seed $(SEED)

SEEDS ?= 1,2,3
DURATION ?= 11m
FLEETS ?= plain
KAFKA ?= journal
AT_ONCE ?= 1
chaos: ## Run the checker for DURATION on each of SEEDS and FLEETS
	scripts/test.sh -v -timeout 0 -parallel $(AT_ONCE) -run 'TestChaos$$' ./test/chaos -seeds $(SEEDS) -fleets $(FLEETS) -kafka $(KAFKA) -duration $(DURATION)

LONG ?= TestLong|TestTrace
test-long: ## Run the slow tests: the trace, a lost shard, Pagila, Debezium, 5,000,000 rows
	STOKER_TEST_DEBEZIUM_JARS=$$(scripts/jars.sh debezium) scripts/test.sh -v -timeout 30m -tags long -p 1 -run '$(LONG)' ./test ./test/queries

ordinary-days: ## Measure what each ordinary event costs the database, on the trace
	$(MAKE) test-long LONG='OrdinaryEvents|SyncDuringAFlush'

BENCHFLAGS ?= -chart ../docs/performance.svg
bench: ## Run Stoker beside its peers, for about 35 minutes
	@scripts/bench.sh $(BENCHFLAGS)

lint: ## Run gofmt, go vet and golangci-lint
	scripts/lint.sh

servers: ## Install Postgres and Redis if they are missing
	scripts/servers.sh

image: ## Build the image stoker:local
	scripts/image.sh

up: image ## Start the compose stack
	scripts/up.sh

down: ## Remove the compose stack and its data
	scripts/compose.sh down --volumes --remove-orphans

dist: ## Build archives for Linux and macOS into dist/
	scripts/dist.sh

test-dist: ## Run the main job from an archive, and from go install
	scripts/test-dist.sh

test-containers: ## Try the compose stack, then run the integration tests on testcontainers
	scripts/test-containers.sh $(TESTFLAGS)
