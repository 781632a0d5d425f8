# `make help` lists the targets.

# Replaces the version in cmd/trivet/version.go. Go records the commit by itself.
VERSION ?=
PREFIX  ?= /usr/local
BINARY  := bin/trivet
DIST    := dist
# These take the longest, or need programs other than Go. `make test-all` and CI run them.
SLOW    := $(addprefix trivet/test/,api backups cli cron dashboard dflockd faktory faults importer install lock manual operations proxy upgrade ztick)
PKGS    ?= $(filter-out $(SLOW),$(shell go list ./...))
# Extra flags for `go test`, such as -race or -run.
TESTFLAGS ?=

.PHONY: help test-all test-upgrade build install dist run test demo faults planted-bugs soak bench lint clean

build: ## build bin/trivet
	CGO_ENABLED=0 go build -buildvcs=auto -trimpath $(if $(VERSION),-ldflags '-X main.version=$(VERSION)') -o '$(BINARY)' ./cmd/trivet

# It builds only a binary that is missing, out of date or of another VERSION, since root often has no Go.
install: ## copy the binary to PREFIX/bin
	@if [ ! -x '$(BINARY)' ] || [ -n "$$(find go.mod go.sum cluster cmd fsm runners transport -type f -newer '$(BINARY)')" ] \
		$(if $(VERSION),|| ! '$(BINARY)' version | grep -qF 'trivet $(VERSION) '); then \
		$(MAKE) build || { echo 'Run `make` as yourself, and then `sudo make install`.' >&2; exit 1; }; fi
	mkdir -p '$(DESTDIR)'$(PREFIX)/bin
	install -m 755 '$(BINARY)' '$(DESTDIR)'$(PREFIX)/bin/trivet

dist: ## build archives, Debian packages and checksums in dist/
	VERSION='$(VERSION)' scripts/dist '$(DIST)'

run: build ## run three nodes and a proxy on loopback until Ctrl-C
	@exec bin/trivet dev --nodes 3 --proxy

# Whole-binary tests run several processes each, so only two packages run at a time.
test: ## run all but the slow tests, and list those skipped for want of a program or of root
	go run ./test/summary -p 2 -timeout 15m $(TESTFLAGS) $(PKGS)

test-all: ## run the slow tests too
	$(MAKE) test PKGS=./...

test-upgrade: ## roll a loaded cluster from FROM=<commit> (default: test/upgrade/from) to the working tree
	UPGRADE_FROM='$(FROM)' go test -count=1 -v -run Roll ./test/upgrade

demo: ## kill the node that the clients are using, and show that nothing is lost
	@cd test/demo && go test -count=1

faults: DURATION ?= 5m
faults: SEED ?= 0
faults: ## inject random faults for DURATION, a round a minute from SEED, and check every promise
	go test ./test/faults -v -count=1 -timeout 0 -run TestRandomFaults $(TESTFLAGS) -duration $(DURATION) -seed $(SEED)

planted-bugs: ## plant bugs one at a time, and show that the fault tests catch each
	go test ./test/faults -v -count=1 -timeout 30m -run TestPlantedBugs $(TESTFLAGS) -plant

soak: DURATION ?= 30m
soak: ## keep every feature in use for DURATION, and check that memory, goroutines, files and disk level off
	go test ./test/soak -v -count=1 -timeout 0 -run TestSoak $(TESTFLAGS) -duration $(DURATION)

# test/bench/doc.go lists the benchmarks, and the variables that name the peers.
bench: ## run the benchmarks, or those that BENCH matches, such as Peers/jobs
	go test ./test/bench -run '^$$' -bench '$(or $(BENCH),.)' -benchtime 1x -timeout 2h -v

lint: ## run golangci-lint and go vet
	golangci-lint run ./...
	go vet ./...

clean: ## remove what was built
	rm -rf bin dist

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
