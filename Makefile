# `make install` puts nadle in BINDIR: by default where `go install` would, or in PREFIX/bin if PREFIX is set.
BINDIR ?= $(if $(PREFIX),$(PREFIX)/bin,$(or $(shell go env GOBIN),$(firstword $(subst :, ,$(shell go env GOPATH)))/bin))
# For example: make test TESTFLAGS='-run Recorded/cache' PACKAGES=./test
TESTFLAGS ?=
PACKAGES ?= ./...

GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := .tools/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
NPM_TOOLS := .ci/lint/node_modules

.PHONY: build install demo test lint lint-go lint-ts

build:
	CGO_ENABLED=0 go build -ldflags='-s -w' -o bin/nadle ./cmd/nadle

install: build
	mkdir -p "$(DESTDIR)$(BINDIR)"
	install -m 755 bin/nadle "$(DESTDIR)$(BINDIR)/nadle"

demo: build
	@PATH="$$PWD/bin:$$PATH" sh docs/example/demo.sh

# Only the race detector needs cgo, and so a C compiler.
test:
	CGO_ENABLED=$(if $(filter -race,$(TESTFLAGS)),1,0) go test $(TESTFLAGS) $(PACKAGES)

lint: lint-go lint-ts

lint-go: $(GOLANGCI_LINT)
	CGO_ENABLED=0 go vet ./...
	CGO_ENABLED=0 $(GOLANGCI_LINT) run --allow-parallel-runners ./...

lint-ts: $(NPM_TOOLS)/.package-lock.json
	$(NPM_TOOLS)/.bin/tsc --project .ci/lint
	$(NPM_TOOLS)/.bin/biome lint --error-on-warnings

$(GOLANGCI_LINT):
	GOBIN="$$PWD/$(@D)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

$(NPM_TOOLS)/.package-lock.json: .ci/lint/package.json .ci/lint/package-lock.json
	cd .ci/lint && npm ci --include=dev --ignore-scripts --no-audit --no-fund
