PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --constraint constraints.txt
READY := .venv/.ready
LINKS := build/links
CORE := setup.py $(shell find qpgym/core -name '*.[ch]' -o -name '*.pyx' -o -name '*.pxi')
C_FILES := $(shell find qpgym benchmarks examples tests -name '*.[ch]')

.PHONY: demo test lint format reference check-c sanitize check-install check-arm test-lowest setup

demo: $(READY)
	$(BIN)/qpgym bench demo

# A file's tests stay in one process, as they share what its fixtures build.
test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# mypy cannot follow setuptools' package-dir mapping, so it reads a tree of links.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@$(BIN)/clang-format --dry-run --Werror $(C_FILES)
	rm -rf $(LINKS) && mkdir -p $(LINKS)/qpgym
	ln -s "$(CURDIR)"/qpgym/* "$(CURDIR)/agents" "$(CURDIR)/benchmarks" "$(CURDIR)/problems" $(LINKS)/qpgym
	cd $(LINKS) && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p qpgym

format: $(READY)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	@$(BIN)/clang-format -i $(C_FILES)

reference: $(READY)
	$(BIN)/python docs/make_reference.py

check-c sanitize check-install: $(READY)
	.ci/$@

check-arm: $(READY)
	$(BIN)/python .ci/$@.py

test-lowest:
	PYTHON=$(PYTHON) .ci/$@

setup: $(READY)

# An edit of the core builds it again.
$(READY): pyproject.toml constraints.txt $(CORE)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) --no-compile --editable ".[dev]"
	touch $@
