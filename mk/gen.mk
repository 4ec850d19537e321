# The directory of the standard YANG modules; `psfpd schemas DIR` downloads them.
SCHEMAS ?= build/schemas

.PHONY: gen
gen: ## Regenerate the structs, their codecs and the runtime schema from the modules in SCHEMAS
	$(GO) run ./gen/generator -schemas $(SCHEMAS)
