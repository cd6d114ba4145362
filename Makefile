# make build                 bin/herdfs
# make install               herdfs, into $GOBIN or ~/go/bin
# make dist                  archives for Linux, in dist/
# make test [RACE=1]         needs only Go; also tests MySQL if mysqld is on PATH
# make lint
# make fuzz [ONLY=name] [FOR=10m]
# make generate              renews the Go code of the .proto files
# make stored-cluster        writes testdata/formats for a new version of the schema
# make compat [ONLY=name]    real clients; needs Java and Maven
# make soak [FOR=30m] [SEED=n] [SEEDS=n]    seeded faults, for so long and at least so many seeds
# make bench [ONLY=name] [ARGS=flags]

COMPAT_SUITES := install protos namespace differential contract shell spark hive mapreduce hbase crash datanode recovery checksums clients goclient failover chaos fairness addresses mixed smallfiles shortcircuit zones balancer kerberos admin console webhdfs migrate
BENCHMARKS    := metadata data contention subtree reports smallfiles ring zones balancer fairness import scale scaleout

# A fuzz target's name is that of its function, after Fuzz and in lower case.
in_tests     = grep -r --include='*_test.go' $(1) *
FUZZ_TARGETS = $(sort $(shell $(call in_tests,-ho '^func Fuzz[A-Za-z0-9]*') | sed 's/func Fuzz//' | tr A-Z a-z))

PROTOS       := $(wildcard hadooprpc/internal/ipcpb/*.proto internal/hdfspb/*.proto)
LINT_VERSION := v2.12.2
LINT         := .cache/golangci-lint-$(LINT_VERSION)/golangci-lint

comma := ,
space := $() $()

# $(call chosen,NAMES) is those of NAMES that ONLY lists, by commas or spaces,
# or all of them if ONLY is empty.
only    = $(subst $(comma),$(space),$(shell echo '$(ONLY)' | tr A-Z a-z))
unknown = $(filter-out $(1),$(only))
chosen  = $(if $(unknown),$(error unknown name in ONLY: $(unknown); choose from: $(1)),$(or $(only),$(1)))

.PHONY: build install dist test fuzz lint generate stored-cluster soak compat bench

build:
	CGO_ENABLED=0 go build -o bin/herdfs ./cmd/herdfs

install:
	CGO_ENABLED=0 go install -buildvcs=auto ./cmd/herdfs

dist:
	rm -rf dist
	go run ./internal/dist dist

# Only the race detector needs a C compiler. The longest package goes first, and the rest run beside it.
test:
	$(if $(filter 1,$(RACE)),go test -race,CGO_ENABLED=0 go test) -timeout 20m ./namenode ./...

# Go fuzzes one target at a time. Unless told, it spends up to a minute shrinking each new input.
fuzz:
	set -e; for name in $(call chosen,$(FUZZ_TARGETS)); do \
		file=$$($(call in_tests,-li "^func Fuzz$$name[^a-z0-9]")); \
		go test -run '^$$' -fuzz "(?i)^Fuzz$$name$$" -fuzztime $(or $(FOR),10m) -fuzzminimizetime 10x ./$$(dirname $$file); \
	done

# The linter's cache holds absolute paths, so checkouts must not share one.
lint: $(LINT)
	go vet -tags compat ./...
	GOLANGCI_LINT_CACHE='$(CURDIR)/.cache/lint' $(LINT) run ./...

$(LINT):
	GOBIN='$(CURDIR)/$(@D)' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

generate:
	go run ./internal/protogen $(PROTOS)

stored-cluster:
	go test -count 1 -run '^TestWriteAStoredCluster' ./namenode -keep-stored-cluster

# Without a SEED, each soak takes new ones.
soak:
	go test -count 1 -timeout 0 -v -run TestStorms ./internal/storm -seed $(or $(SEED),$(shell date +%s)) -seeds $(or $(SEEDS),1) -for $(or $(FOR),$(if $(SEEDS),0s,30m))

compat:
	go test -tags compat -count 1 -timeout 3h -v -run '(?i)^Test($(subst $(space),|,$(call chosen,$(COMPAT_SUITES))))' ./compat
	$(if $(filter kerberos,$(call chosen,$(COMPAT_SUITES))),go test -count 1 -run '^TestWhoMayCall' ./namenode)

bench: build
	set -e; for name in $(call chosen,$(BENCHMARKS)); do go run ./bench/$$name $(ARGS); done
