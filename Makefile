.PHONY: build demo test lint servers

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
