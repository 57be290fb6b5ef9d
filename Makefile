# Tools are built once, at pinned versions, into a cache outside the checkout.
TOOLS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/cxstore/tools

MINIO_VERSION := v0.0.0-20260212201848-7aac2a2c5b7c
LINT_VERSION  := v2.15.0
MINIO := $(TOOLS)/minio-$(MINIO_VERSION)/minio
LINT  := $(TOOLS)/golangci-lint-$(LINT_VERSION)/golangci-lint

PACKAGES  ?= ./...
TESTFLAGS ?=

.PHONY: build test lint go-test go-lint cross minio-path

build:
	CGO_ENABLED=0 go build -trimpath -o bin/ ./cmd/cxstore

# A run that names Go packages or tests leaves the other languages out.
NARROWED := $(filter-out ./...,$(PACKAGES))$(filter -run% -bench%,$(TESTFLAGS))
test: go-test $(if $(NARROWED),,python-test typescript-test)
lint: go-lint $(if $(NARROWED),,python-lint typescript-lint viewer-lint)

go-test: $(MINIO)
	CXSTORE_TEST_MINIO=$(MINIO) go test -race -timeout 25m $(TESTFLAGS) $(PACKAGES)

go-lint: $(LINT)
	go vet $(PACKAGES)
	$(LINT) run $(PACKAGES)

cross:
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go build ./...
	CGO_ENABLED=0 GOOS=windows GOARCH=amd64 go build ./...

minio-path: $(MINIO)
	@echo $(MINIO)

$(MINIO):
	@echo "Building MinIO for the tests. This takes some minutes, once." >&2
	GOBIN=$(@D) go install github.com/minio/minio@$(MINIO_VERSION)

$(LINT):
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

include $(sort $(wildcard mk/*.mk))
