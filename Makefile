# Every target sets up its own environment under .venv*.
PYTHON ?= python3
BIN := .venv/bin

# The interpreter for a version: the one on PATH, or else pyenv's.
python = $(shell for candidate in python$(1) "$$(pyenv root 2>/dev/null)"/versions/$(1).*/bin/python; \
	do "$$candidate" -c '' 2>/dev/null && echo "$$candidate" && break; done)
K2_BASE_PYTHON ?= $(call python,3.9)

.PHONY: demo docs test test-slow lint test-k2 test-k2-if-possible test-install benchmarks clean

demo: .venv/demo.installed
	$(BIN)/lm-plugin demo --speech

test: .venv/test.installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile -m 'not slow'

# These download pretrained models, or start many processes.
test-slow: .venv/test.installed .venv/demo.installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile -m slow

lint: .venv/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning fails it, and a broken link is one.
docs: .venv/docs.installed
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs . build/manual
	@echo "The manual is in build/manual/docs/index.html"

# With ICEFALL_ROOT set, this also drives icefall's own search functions.
test-k2: .venv-k2/installed
	.venv-k2/bin/pytest -q tests/k2 tests/integrations tests/store tests/models/test_backoff.py

test-k2-if-possible:
	$(if $(K2_BASE_PYTHON),$(MAKE) test-k2,@echo "Skipping test-k2: there is no Python 3.9")

test-install: .venv/test.installed
	$(BIN)/python -m tests.install $(call python,3.9) $(call python,3.13)

benchmarks: .venv/benchmarks.installed $(if $(ICEFALL_ROOT),.venv-k2/installed)
	$(if $(DATA),,$(error name the data folder, as in `make benchmarks DATA=librispeech`))
	K2_PYTHON=$(CURDIR)/.venv-k2/bin/python $(BIN)/python -m recipes.benchmarks $(DATA) $(ONLY)

clean:
	rm -rf .venv .venv-k2 build dist

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# pip has torch's CPU build where it has been pointed at it; elsewhere this takes the default one.
.venv/torch.installed: | $(BIN)/pip
	$(BIN)/pip install -q torch==2.13.0+cpu 2>/dev/null || $(BIN)/pip install -q torch
	touch $@

.venv/demo.installed: pyproject.toml | .venv/torch.installed
	$(BIN)/pip install -q -e '.[speech-demo]'
	touch $@

.venv/docs.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[docs]'
	touch $@

.venv/test.installed: pyproject.toml tests/requirements-no-deps.txt | .venv/torch.installed
	$(BIN)/pip install -q -e '.[test]'
	$(BIN)/pip install -q --no-deps -r tests/requirements-no-deps.txt
	touch $@

.venv/benchmarks.installed: .venv/test.installed recipes/requirements.txt
	$(BIN)/pip install -q -r recipes/requirements.txt
	touch $@

.venv-k2/installed: pyproject.toml tests/k2/requirements.txt
	$(if $(K2_BASE_PYTHON),,$(error PyPI's k2 needs Python 3.9; set K2_BASE_PYTHON to one))
	$(K2_BASE_PYTHON) -m venv .venv-k2
	.venv-k2/bin/pip install -q -r tests/k2/requirements.txt -e '.[audio,fst,kenlm]'
	touch $@
