# Running and shipping cxstore. docs/deployment.md describes these targets.

VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST      ?= dist
TERRAFORM ?= $(shell command -v tofu || command -v terraform)

DEV_CXSTORE ?= bin/cxstore
DEV_DIR     ?= data/dev

.PHONY: dev dist terraform

dev: build $(MINIO)
	@exec localstack/dev.sh "$(DEV_CXSTORE)" "$(MINIO)" "$(DEV_DIR)"

dist:
	@mk/dist.sh "$(VERSION)" "$(DIST)" $(PLATFORMS)

# The tests plan against mocks, so they need no AWS account. Only OpenTofu runs
# them: Terraform leaves a mock's values unknown in a plan.
terraform:
	@test -n "$(TERRAFORM)" || { echo "Install OpenTofu or Terraform, or name one in TERRAFORM." >&2; exit 1; }
	"$(TERRAFORM)" fmt -check -recursive -diff terraform
	for dir in terraform/module terraform/example; do \
		"$(TERRAFORM)" -chdir=$$dir init -backend=false -input=false && \
		"$(TERRAFORM)" -chdir=$$dir validate && \
		if "$(TERRAFORM)" version | grep -q OpenTofu; then "$(TERRAFORM)" -chdir=$$dir test; \
		else echo "Skipping the tests of $$dir, which need OpenTofu."; fi || exit; \
	done
