# `make install` puts nadle in BINDIR: by default where `go install` would, or in PREFIX/bin if PREFIX is set.
BINDIR ?= $(if $(PREFIX),$(PREFIX)/bin,$(or $(shell go env GOBIN),$(firstword $(subst :, ,$(shell go env GOPATH)))/bin))
# For example: make test TESTFLAGS='-run Recorded/cache' PACKAGES=./test
TESTFLAGS ?=
PACKAGES ?= ./...
BENCHFLAGS ?=

VERSION ?= $(shell sed -n 's/^var version = "\(.*\)"$$/\1/p' cmd/nadle/main.go)
# The npm tarball is for this machine, whose binary is built whatever PLATFORMS says.
PLATFORMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64
DISTFLAGS ?= -trimpath
HOST = $(shell go env GOHOSTOS)-$(shell go env GOHOSTARCH)
NPM_PACKAGE := dist/package

GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := .tools/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
NPM_TOOLS := .ci/lint/node_modules

.PHONY: build build-darwin install dist demo bench test apidiff lint lint-go lint-ts

build:
	CGO_ENABLED=0 go build -ldflags='-s -w' -o bin/nadle ./cmd/nadle

build-darwin:
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build -o /dev/null ./cmd/nadle

install: build
	mkdir -p "$(DESTDIR)$(BINDIR)"
	install -m 755 bin/nadle "$(DESTDIR)$(BINDIR)/nadle"

dist: $(NPM_TOOLS)/.package-lock.json
	rm -rf dist
	mkdir -p $(NPM_PACKAGE)/bin
	for platform in $(sort $(PLATFORMS) $(HOST)); do \
	  CGO_ENABLED=0 GOOS=$${platform%-*} GOARCH=$${platform#*-} go build $(DISTFLAGS) \
	    -ldflags='-s -w -X main.version=$(VERSION)' -o dist/nadle-$$platform ./cmd/nadle || exit; \
	done
	cp dist/nadle-$(HOST) $(NPM_PACKAGE)/bin/nadle
	cp LICENSE README.md docs/nadle.schema.json $(NPM_PACKAGE)
	$(NPM_TOOLS)/.bin/tsc --project .ci/npm --outDir $(NPM_PACKAGE)/types
	sed -e 's/@VERSION@/$(VERSION)/' -e 's/@OS@/$(firstword $(subst -, ,$(HOST)))/' \
	  -e 's/@CPU@/$(subst amd64,x64,$(lastword $(subst -, ,$(HOST))))/' .ci/npm/package.json.in > $(NPM_PACKAGE)/package.json
	cd $(NPM_PACKAGE) && npm pack --loglevel=warn --pack-destination ..
	rm -r $(NPM_PACKAGE)
	cd dist && $(if $(shell command -v sha256sum),sha256sum,shasum -a 256) nadle-* > SHA256SUMS

bench: build
	go run ./test/bench $(BENCHFLAGS)

demo: build
	@PATH="$$PWD/bin:$$PATH" sh docs/example/demo.sh

# Only the race detector needs cgo, and so a C compiler. The vet of `go test` would analyse every dependency again,
# and `make lint` runs it.
test:
	CGO_ENABLED=$(if $(filter -race,$(TESTFLAGS)),1,0) go test -vet=off $(TESTFLAGS) $(PACKAGES)

# The checker is a module of its own, so that its dependencies stay out of go.mod.
apidiff:
	cd .ci/apidiff && export CGO_ENABLED=0 && go test . && go run . ../.. ../../test/released/testdata/api.zip

lint: lint-go lint-ts

lint-go: $(GOLANGCI_LINT)
	CGO_ENABLED=0 go vet ./...
	CGO_ENABLED=0 $(GOLANGCI_LINT) run --allow-parallel-runners ./...

lint-ts: $(NPM_TOOLS)/.package-lock.json
	$(NPM_TOOLS)/.bin/tsc --project .ci/lint
	$(NPM_TOOLS)/.bin/biome lint --error-on-warnings
	@# Biome has no rule for the length of a line. grep exits with 1 if it finds none that is too long.
	LC_ALL=C.UTF-8 grep -rnE '^.{121}' --include='*.ts' --include='*.mts' --include='*.js' --include='*.mjs' \
	  --exclude-dir=node_modules --exclude-dir=testdata --exclude-dir=dist --exclude-dir=.tools .; test $$? = 1

$(GOLANGCI_LINT):
	GOBIN="$$PWD/$(@D)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

$(NPM_TOOLS)/.package-lock.json: .ci/lint/package.json .ci/lint/package-lock.json
	cd .ci/lint && npm ci --include=dev --ignore-scripts --no-audit --no-fund --prefer-offline
