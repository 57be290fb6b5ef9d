# Running and shipping cxstore. docs/deployment.md describes these targets.

VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST      ?= dist
TERRAFORM ?= $(shell command -v tofu || command -v terraform)

DEV_CXSTORE ?= bin/cxstore
DEV_DIR     ?= data/dev

TOFU_VERSION            := 1.11.5
AWS_PROVIDER_VERSION    := 6.46.0
RANDOM_PROVIDER_VERSION := 3.9.0
MOTO_VERSION            := 5.2.7
TOFU_DIR  := $(TOOLS)/tofu-$(TOFU_VERSION)-aws-$(AWS_PROVIDER_VERSION)-random-$(RANDOM_PROVIDER_VERSION)
PROVIDERS := $(TOFU_DIR)/plugins/registry.opentofu.org
MOTO      := $(TOOLS)/moto-$(MOTO_VERSION)/bin/moto_server

.PHONY: dev dist terraform terraform-moto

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

# Applies the example with the real AWS provider, against moto on loopback.
terraform-moto: $(PROVIDERS) $(MOTO)
	CXSTORE_TEST_TOFU=$(TOFU_DIR)/bin/tofu CXSTORE_TEST_TOFU_PROVIDERS=$(TOFU_DIR)/plugins CXSTORE_TEST_MOTO_SERVER=$(MOTO) \
		go test -count=1 -timeout 20m -v -run OnMoto ./internal/deploytest

# The packages file the providers under Terraform's registry, where OpenTofu does not look.
$(PROVIDERS):
	@command -v micromamba >/dev/null || { echo "Install micromamba, which fetches OpenTofu and its providers." >&2; exit 1; }
	rm -rf $(TOFU_DIR)
	micromamba create --quiet --yes --prefix $(TOFU_DIR) --override-channels --channel conda-forge opentofu=$(TOFU_VERSION) \
		terraform-provider-aws=$(AWS_PROVIDER_VERSION) terraform-provider-random=$(RANDOM_PROVIDER_VERSION)
	mv $(TOFU_DIR)/plugins/registry.terraform.io $@

$(MOTO):
	python3 -m venv $(TOOLS)/moto-$(MOTO_VERSION)
	$(@D)/pip install --quiet 'moto[server]==$(MOTO_VERSION)'
