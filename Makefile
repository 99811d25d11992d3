PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
LINKS := build/links

.PHONY: demo test lint format check-install setup

demo: $(READY)
	$(BIN)/qpgym bench demo

test: $(READY)
	$(BIN)/pytest

# mypy cannot follow setuptools' package-dir mapping, so it reads a tree of links.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(LINKS) && mkdir -p $(LINKS)/qpgym
	ln -s "$(CURDIR)"/qpgym/* "$(CURDIR)/agents" "$(CURDIR)/benchmarks" "$(CURDIR)/problems" $(LINKS)/qpgym
	cd $(LINKS) && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p qpgym

format: $(READY)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

check-install: $(READY)
	.ci/check-install

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	touch $@
