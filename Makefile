.PHONY: build demo test lint servers image up down dist test-dist test-containers

build: ## Build the programs into bin/
	go build -o bin/ ./cmd/admin ./cmd/warmup-worker ./cmd/invalidator

demo: servers ## Resize a live cache, cold and with Stoker
	go run ./cmd/demo

test: ## Run the unit and integration tests
	scripts/test.sh -race -timeout 15m $(TESTFLAGS) ./...
	scripts/test.sh -run Trace $(TESTFLAGS) ./test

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
