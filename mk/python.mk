# The Python client. docs/development.md describes these targets.

PYTHON        ?= python3
OLDEST_PYTHON ?= python3.10
PYTESTFLAGS   ?= --numprocesses auto --maxprocesses 4 --dist loadfile

SDK    := sdk/python
EXTRAS := adk claude langgraph openai-agents pydantic-ai

# An environment is named after its lock file's checksum, so a changed lock makes a new one.
environment = $(TOOLS)/python-$(1)-$(firstword $(shell cksum <$(SDK)/requirements/$(1).txt))
DEV_ENV    := $(call environment,dev)
OLDEST_ENV := $(call environment,oldest)
UV         := $(DEV_ENV)/bin/uv

pytest = cd $(SDK) && PYTHONPATH=$(CURDIR)/$(SDK)/src CXSTORE_TEST_BINARY=$(CURDIR)/bin/cxstore \
	CXSTORE_TEST_MINIO=$(MINIO) $(1)/bin/python -m pytest $(PYTESTFLAGS)

.PHONY: python-test python-test-oldest python-lint python-bench python-lock python-path wheels

python-test: build $(MINIO) $(DEV_ENV)/ready
	$(call pytest,$(DEV_ENV))

python-test-oldest: build $(MINIO) $(OLDEST_ENV)/ready
	$(call pytest,$(OLDEST_ENV)) tests/test_client*.py tests/test_private_frontend.py

python-lint: $(DEV_ENV)/ready
	$(DEV_ENV)/bin/ruff check
	$(DEV_ENV)/bin/ruff format --check --exclude '*.md'
	cd $(SDK) && $(DEV_ENV)/bin/mypy

python-bench: build $(MINIO) $(DEV_ENV)/ready
	PYTHONPATH=$(SDK)/src $(DEV_ENV)/bin/python $(SDK)/benchmarks/savers.py $(CURDIR)/bin/cxstore $(MINIO)

# Keeps the pins that still fit. LOCKFLAGS=--upgrade moves them all.
compile = cd $(SDK) && $(UV) pip compile --quiet --universal --no-annotate \
	--custom-compile-command 'make python-lock' $(LOCKFLAGS) pyproject.toml
python-lock: | $(UV)
	$(compile) --python-version 3.11 --group dev $(EXTRAS:%=--extra %) -o requirements/dev.txt
	$(compile) --python-version 3.10 --group client-tests --resolution lowest-direct -o requirements/oldest.txt

python-path: $(DEV_ENV)/ready
	@echo $(DEV_ENV)/bin

wheels: $(DEV_ENV)/ready
	for platform in $(PLATFORMS); do \
		GOOS=$${platform%/*} GOARCH=$${platform#*/} CXSTORE_BUILD_VERSION="$(VERSION)" \
			$(DEV_ENV)/bin/python -m build --wheel --no-isolation --outdir "$(DIST)" $(SDK) || exit; \
	done

$(UV):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "The frameworks need Python 3.11 or later. Install it, or name it in PYTHON." >&2; exit 1; }
	$(PYTHON) -m venv --clear $(DEV_ENV) >&2
	$(DEV_ENV)/bin/pip install --quiet --constraint $(SDK)/requirements/dev.txt uv >&2

$(DEV_ENV)/ready: | $(UV)
	$(UV) pip sync --quiet --python $(DEV_ENV) $(SDK)/requirements/dev.txt
	@touch $@

$(OLDEST_ENV)/ready: | $(UV)
	@$(OLDEST_PYTHON) -c 'import sys; sys.exit(sys.version_info[:2] != (3, 10))' || \
		{ echo "Install Python 3.10, or name it in OLDEST_PYTHON." >&2; exit 1; }
	$(UV) venv --quiet --clear --python $(OLDEST_PYTHON) $(OLDEST_ENV)
	$(UV) pip sync --quiet --python $(OLDEST_ENV) $(SDK)/requirements/oldest.txt
	@touch $@
