VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)

# Without cgo the binary is static, and Go is all that a build needs. Only the race detector wants a C compiler.
export CGO_ENABLED = $(if $(RACE),1,0)

.PHONY: build demo test lint bench bench-peers clean

build: ## Write bin/caprun
	go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/caprun ./cmd/caprun

demo: build ## Serve a sample app, and print commands to try
	@bin/caprun demo $(ARGS)

test: ## Run the tests; RACE=1 adds the race detector
	go test -parallel 4 $(if $(RACE),-race) $(ARGS) ./...
	@command -v chromium >/dev/null || echo "The console's browser test was skipped: chromium is not installed."

lint: ## Needs golangci-lint
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "not formatted: $$unformatted"; exit 1; }
	go vet ./...
	golangci-lint run ./...

bench: build ## Run the load scenarios against a fresh server
	bin/caprun bench $(ARGS)

bench-peers: build ## Compare with nginx; needs Linux, two cores, nginx, Nchan and wrk
	go run ./bench/peers $(ARGS)

clean:
	rm -rf bin
