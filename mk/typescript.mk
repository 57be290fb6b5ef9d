# The TypeScript client, whose tools also check the viewer. docs/development.md describes these targets.

VITESTFLAGS ?=

TS_SDK       := sdk/typescript
NODE_MODULES := $(CURDIR)/$(TS_SDK)/node_modules
# Named after the lock file's checksum, so a changed lock installs anew.
NODE_READY   := $(NODE_MODULES)/.ready-$(firstword $(shell cksum <$(TS_SDK)/package-lock.json))
VIEWER       := frontend/internal/viewer

.PHONY: typescript-test typescript-lint viewer-lint node-check

typescript-test: $(NODE_READY) build $(DEV_ENV)/ready
	cd $(TS_SDK) && CXSTORE_TEST_BINARY=$(CURDIR)/bin/cxstore CXSTORE_TEST_PYTHON=$(DEV_ENV)/bin/python \
		npm test -- $(VITESTFLAGS)

typescript-lint: $(NODE_READY)
	cd $(TS_SDK) && npm run lint

viewer-lint: $(NODE_READY)
	$(NODE_MODULES)/.bin/tsc --project $(VIEWER)
	cd $(VIEWER) && NODE_PATH=$(NODE_MODULES) $(NODE_MODULES)/.bin/eslint .

# Vite needs a Node that can require() an ES module.
node-check:
	@node -e 'process.exit(+!process.features.require_module)' 2>/dev/null && command -v npm >/dev/null || \
		{ echo "The TypeScript tools need npm, and Node 20.19, or 22.12 or later. Put them on PATH." >&2; exit 1; }

$(NODE_READY): | node-check
	cd $(TS_SDK) && npm ci --include=dev --include=optional --ignore-scripts --no-audit --no-fund
	@touch $@
