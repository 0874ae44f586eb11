VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
LINT_VERSION := v2.15.0
GOLANGCI_LINT ?= build/golangci-lint-$(LINT_VERSION)/golangci-lint
STAGES := internal/fastpath/pipeline/stages.go
C_FILES = $(shell find . -name '*.[ch]' -not -path './build/*' -not -path './.git/*')

# Go turns cgo off by itself if it finds no C compiler. Debian keeps ip and ethtool in sbin.
export CGO_ENABLED := 1
# No path of the build machine goes into the binary.
export GOFLAGS += -trimpath
export PATH := $(PATH):/usr/sbin:/sbin

.PHONY: build deb demo demo-calls test test-upgrade test-frr test-sip test-vm test-server test-debian13 test-arm64 fuzz soak bench lint clean help

build: $(STAGES) ## build bin/pcnd
	@scripts/deps.sh build
	go build -ldflags '-X main.version=$(VERSION)' -o bin/pcnd ./cmd/pcnd

deb: build ## make a Debian package in build/
	@scripts/deps.sh deb
	@scripts/deb.sh bin/pcnd build

demo: build ## show pcnd at work, with no NIC, hugepages or config
	bin/pcnd demo

demo-calls: build ## show SIP calls between three sites, with Kamailio and SIPp; uses sudo
	@scripts/deps.sh sip
	$(if $(filter 0,$(shell id -u)),,sudo) examples/domain/run

test: $(STAGES) ## run every test; those on TAP and veth devices need root
	@scripts/deps.sh build test fuzz
	@scripts/test.sh ./test ./... # the longest first
	@scripts/fuzz.sh quick

test-upgrade: ## run domains that mix this build with an old release; needs root
	@scripts/deps.sh build test
	@scripts/upgrade.sh

test-frr: ## run networks of pcnd and FRR in namespaces; needs root
	@scripts/deps.sh build test frr
	@scripts/test.sh -tags frr -run FRR ./test

test-sip: ## make calls with Kamailio and SIPp in namespaces; needs root
	@scripts/deps.sh build test sip
	@scripts/test.sh -tags sip -run SIP ./test

test-vm: ## forward between the PCI NICs of an emulated server, and along LSPs that FRR sets up there; needs root
	@scripts/deps.sh build guest frr
	@scripts/test.sh -tags vm -failfast -run 'NICs|Learnt' ./test/vm

test-server: ## install the package in an emulated Debian, and follow the manual there; needs root
	@scripts/deps.sh build deb guest
	@scripts/test.sh -tags vm -run Server -timeout 90m ./test/vm

test-debian13: ## build, test and pack in a bare Debian 13; needs root
	@scripts/debian.sh trixie demo test deb

test-arm64: ## build for arm64, and run the stages' tests in an emulator; needs root
	@scripts/arm64.sh ./classify ./marker ./mplslabel ./dataplane ./internal/fastpath/... ./internal/control/offline

fuzz: ## fuzz the targets in FUZZ (all) for FUZZTIME (10m) each, FUZZJOBS (1) at a time
	@scripts/deps.sh build fuzz
	@scripts/fuzz.sh $(FUZZ)

SOAK ?= 10m
soak: ## run mixed load, reloads and flow churn for SOAK=10m, and check for leaks
	@scripts/deps.sh build
	go run ./test/soak -duration $(SOAK)

bench: build ## measure pcnd against its peers; BENCH=all adds every other table
	@scripts/deps.sh bench
	go run ./bench $(BENCH)

lint: $(GOLANGCI_LINT) ## check the Go and C sources
	@scripts/deps.sh build lint
	$(GOLANGCI_LINT) run ./...
	go vet -tags vm,upgrade,fuzz,frr,sip ./...
	clang-format --dry-run -Werror $(C_FILES)

$(STAGES): internal/fastpath/stage/stages.h
	scripts/stages.sh >$@

build/golangci-lint-%/golangci-lint:
	CGO_ENABLED=0 GOBIN='$(abspath $(@D))' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$*

clean: ## remove what the other targets made
	rm -rf bin build

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "make %-13s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
