# `make help` lists the targets. docs/internals/development.md explains them.

TRAEFIK_VERSION := 3.7.13
GOLANGCI_VERSION := v2.15.0
# Yaegi v2 carries copies of the standard library, which suit only the Go releases that it knows.
YAEGI2_GO := GOTOOLCHAIN=go1.27.3
CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/traefik-lscache
BUILT_TRAEFIK := $(CACHE)/traefik-v$(TRAEFIK_VERSION)
TRAEFIK := $(or $(TRAEFIK_BIN),$(shell command -v traefik),$(BUILT_TRAEFIK))
GOLANGCI := $(CACHE)/golangci-lint-$(GOLANGCI_VERSION)
NATIVE = TRAEFIK_VERSION='$(TRAEFIK_VERSION)' deploy/native/build.sh
# Tests and benchmarks compile the plugin in with the commit of go-http-auth that e2e/traefik pins.
TEST_PIN := $(shell awk '/go-http-auth =>/ { print $$1 "=" $$3 "@" $$4 }' e2e/traefik/go.mod)

# RUN selects tests by name. Go cannot see that a scenario depends on the plugin's source, hence -count=1.
RUN ?=
TEST = go test -count=1 -timeout=30m $(if $(RUN),-run '$(RUN)')
ARGS ?=
FUZZTIME ?= 30s

.PHONY: help demo build test test-slow-path e2e lint linter bench bench-cluster traefik traefik-native bin/e2e/traefik-native bin/e2e/traefik-clocked proto reference dist fuzz race jitter yaegi yaegi2 yaegi2-core bin/e2e/yaegi2host cache-tests clean

help:
	@sed -n 's/^\([a-z0-9-]*\):.*## \(.*\)/\1|\2/p' Makefile | awk -F'|' '{ printf "make %-14s %s\n", $$1, $$2 }'

demo: ## cache a small site and keep serving it; BACKEND=URL fronts your own
	@cd e2e && go run ./cmd/demo $(if $(BACKEND),-backend '$(BACKEND)') $(ARGS)

build: ## bin/lscache
	go build -o bin/lscache ./agent/cmd/lscache

test: ## unit tests, and the scenarios under embedded Yaegi; needs only Go
	$(TEST) ./...
	cd e2e && LSCACHE_E2E= $(TEST) ./...

test-slow-path: ## the scenarios with the fast path off; `make test` forces it from the first hit
	cd e2e && LSCACHE_E2E= LSCACHE_FAST_PATH=off $(TEST) ./scenarios/...

e2e: traefik bin/e2e/traefik-clocked ## the scenarios in real Traefik, interpreted and compiled, and the tests that need Docker, Redis, PHP or a browser
	LSCACHE_E2E=1 $(TEST) ./agent/internal/cluster
	cd e2e && LSCACHE_E2E=1 $(TEST) ./...
	cd e2e && LSCACHE_E2E=compiled $(TEST) $$(go list ./scenarios/... | grep -v /docker)

race: ## `make test` with the race detector, on the interpreted plugin too
	$(TEST) -race ./...
	cd e2e && LSCACHE_E2E= LSCACHE_RACE=1 $(TEST) -p 1 ./...

jitter: ## the scenarios with random pauses in the plugin, which bring out rare orders of events
	cd e2e && LSCACHE_E2E= LSCACHE_JITTER=1 $(TEST) ./scenarios/...

fuzz: ## each fuzz target for FUZZTIME
	@grep -rEo --include='*_test.go' '^func Fuzz[A-Za-z0-9_]*' . | sed 's/:func / /' | while read -r file target; do \
		echo "$$target in $$file"; \
		(cd "$$(dirname "$$file")" && go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME)) || exit; \
	done

yaegi: ## interpret a package's tests (PKG=plugin/purge) or a program (FILE=main.go)
	@cd e2e && go run ./cmd/interpret $(or $(abspath $(FILE)),$(PKG)) $(if $(RUN),-test.run '$(RUN)') $(ARGS)

yaegi2: bin/e2e/yaegi2host ## the scenarios under Yaegi v2, which Traefik 3.8 offers; downloads a newer Go
	cd e2e && LSCACHE_E2E= LSCACHE_YAEGI=2 $(TEST) ./scenarios/...

yaegi2-core: bin/e2e/yaegi2host ## the few of those that CI runs
	cd e2e && LSCACHE_E2E= LSCACHE_YAEGI=2 $(TEST) ./scenarios/yaegi2 ./scenarios/esi ./scenarios/httpcache

bin/e2e/yaegi2host:
	cd e2e/yaegi2host && $(YAEGI2_GO) go build -ldflags=-w -o ../../$@ .

lint: linter ## go vet and golangci-lint
	go vet ./...
	cd e2e && go vet ./...
	'$(GOLANGCI)' run --allow-serial-runners
	cd e2e && '$(GOLANGCI)' run --allow-serial-runners

linter: $(GOLANGCI)

$(GOLANGCI):
	GOBIN='$@.new' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)
	mv '$@.new/golangci-lint' '$@' && rmdir '$@.new'

bench: traefik bin/e2e/traefik-native ## compare both builds with nginx and Varnish behind Traefik; ARGS=-h lists the options
	@cd e2e && go run ./cmd/bench $(ARGS)

bench-cluster: traefik ## a purge's time from one agent to another
	cd e2e && LSCACHE_E2E=1 go test ./scenarios/cluster -run '^$$' -bench Propagation -benchtime 2000x

cache-tests: traefik ## score the public HTTP cache suite; CACHE_TESTS_DIR names its checkout
	@test -n '$(CACHE_TESTS_DIR)' || { echo 'Set CACHE_TESTS_DIR to a checkout of github.com/http-tests/cache-tests' >&2; exit 1; }
	cd e2e && CACHE_TESTS_DIR='$(abspath $(CACHE_TESTS_DIR))' LSCACHE_E2E=1 $(TEST) -v ./conformance

traefik: $(filter $(BUILT_TRAEFIK),$(TRAEFIK)) ## bin/traefik: TRAEFIK_BIN, the one on PATH, or a cached build
	@mkdir -p bin
	@found=$$(command -v '$(TRAEFIK)') || { echo 'TRAEFIK_BIN: $(TRAEFIK) is not a program' >&2; exit 1; }; \
		[ "$$found" -ef bin/traefik ] || ln -sf "$$(realpath "$$found")" bin/traefik

$(BUILT_TRAEFIK):
	@echo 'Building Traefik $(TRAEFIK_VERSION) once, which takes about 15 minutes on 2 cores. TRAEFIK_BIN names one that you have.'
	cd e2e/traefik && CGO_ENABLED=0 go build -o '$@.new' \
		-ldflags '-s -w -X github.com/traefik/traefik/v3/pkg/version.Version=$(TRAEFIK_VERSION)' github.com/traefik/traefik/v3/cmd/traefik
	mv '$@.new' '$@'

traefik-native: ## bin/traefik-native: Traefik with the plugin compiled in; see docs/guides/compiled.md
	$(NATIVE) bin/traefik-native

bin/e2e/traefik-clocked: export PLUGIN_OVERLAY := e2e/internal/harness/testdata/overlay
bin/e2e/traefik-clocked bin/e2e/traefik-native: | traefik
	TRAEFIK_REPLACE='$(TEST_PIN) $(TRAEFIK_REPLACE)' $(NATIVE) $@

proto: ## regenerate the code for proto/lscache/v1
	go run ./proto/internal/generate

reference: ## regenerate the pages of docs/reference that come from declarations in the code
	go run ./agent/internal/manual

dist: ## release archives in dist/
	go run ./agent/internal/release

clean: ## remove bin/ and dist/
	rm -rf bin dist
