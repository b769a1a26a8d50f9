VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64
BUILD_FLAGS = -trimpath -ldflags '-X main.version=$(VERSION)'
# These tests gain nothing from a second run with --io poll or on a cluster.
RUN_ONCE = ^Test(Cluster|Bench|Console|Demo|Import|Readme|Search|Shells)|TypeScript|WorksAsWritten

# Without cgo the binary is static, and Go is all that a build needs. Only the race detector wants a C compiler.
export CGO_ENABLED = $(if $(RACE),1,0)

.PHONY: build install dist demo test test-poll test-cluster chaos lint bench bench-peers bench-scale bench-spend bench-streams bench-cluster clean

build: ## Write bin/caprun
	go build $(BUILD_FLAGS) -o bin/caprun ./cmd/caprun

install: ## Put caprun in Go's bin directory, or in PREFIX/bin
	$(if $(PREFIX),GOBIN='$(abspath $(PREFIX))/bin') go install $(BUILD_FLAGS) ./cmd/caprun
	@echo "installed $(if $(PREFIX),$(abspath $(PREFIX))/bin/caprun,$$(go list -f '{{.Target}}' ./cmd/caprun))"

dist: ## Write an archive for each platform, and their checksums, to dist/
	rm -rf dist
	set -e; for platform in $(PLATFORMS); do \
		name=caprun-$(VERSION)-$$platform; \
		GOOS=$${platform%-*} GOARCH=$${platform#*-} go build $(BUILD_FLAGS) -o dist/$$name/caprun ./cmd/caprun; \
		cp -R LICENSE README.md docs deploy dist/$$name; \
		tar -C dist -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
	done
	cd dist && $$(command -v sha256sum || echo shasum -a 256) *.tar.gz > SHA256SUMS

demo: build ## Serve a sample app, and print commands to try
	@bin/caprun demo $(ARGS)

test: ## Run the tests; RACE=1 adds the race detector
	go test -parallel 4 -timeout 30m $(if $(RACE),-race) $(ARGS) ./...
	@command -v initdb >/dev/null || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || echo "The storage tests on PostgreSQL were skipped: it is not installed."
	@command -v chromium >/dev/null || echo "The console's browser test was skipped: chromium is not installed."

test-poll: ## Run the API's tests with --io poll; make test runs them on the ring, where there is one
	go test ./e2e -count 1 -parallel 4 -skip '$(RUN_ONCE)' -io poll $(ARGS)

test-cluster: ## Run several nodes through faults and an upgrade, then the API's tests on two; needs PostgreSQL and etcd
	go test ./e2e -count 1 -timeout 30m -parallel 2 -v -run '^TestCluster' -cluster $(ARGS)
	go test ./e2e -count 1 -timeout 30m -parallel 8 -skip '$(RUN_ONCE)' -on cluster

chaos: ## Kill the server 50 times under mixed load, then audit it; ARGS=-seed=N varies the run, and ARGS=-io=poll leaves the ring
	go test ./e2e -run '^TestChaos$$' -count 1 -v -timeout 15m -kills=50 $(ARGS)

lint: ## Needs golangci-lint
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "not formatted: $$unformatted"; exit 1; }
	go vet ./...
	golangci-lint run ./...

bench: build ## Run the load scenarios against a fresh server
	bin/caprun bench $(ARGS)

bench-peers: build ## Compare with nginx, HAProxy and PostgreSQL; needs Linux, two cores, those three, Nchan and wrk
	go run ./bench/lab/peers $(ARGS)

bench-scale: build ## Measure start-up, memory and polls with many users; ARGS=--users=N
	go run ./bench/lab/scale $(ARGS)

bench-spend: build ## Time usage reports over a million runs; ARGS=--users=N
	go run ./bench/lab/spend $(ARGS)

bench-streams: build ## Measure many streams on one connection, and the return after a restart; needs Linux
	go run ./bench/lab/streams $(ARGS)

bench-cluster: build ## Compare three nodes with one server; needs Linux, two cores, PostgreSQL, etcd and HAProxy
	go run ./bench/lab/nodes $(ARGS)

clean:
	rm -rf bin dist
