# Every target sets up its own virtual environment. Choose another with `make test PYTHON=python3.13 VENV=.venv-new`.
PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
JOBS ?= auto
# A pytest -k expression, to run only some of the slow tests.
SLOW ?=
# The numbers of some notebooks, to run only those.
NOTEBOOKS ?=
BIN := $(VENV)/bin

# The tests run one process on each core, so a pool of threads in each would only fight over them.
SERIAL := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST = $(SERIAL) NUMBA_NUM_THREADS=1 $(BIN)/python -m pytest -q -n $(JOBS) --maxprocesses 4 --dist loadfile

# Libraries are installed without bytecode, so that only what is used is compiled. It must then be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs docs-examples test test-jax test-lowest test-slow lint notebooks

demo: $(VENV)/.examples
	$(BIN)/bayes-sfa fit models/rice_farms.toml --out out/rice_farms --overwrite --inputs size seed urea totlabor

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html in a browser."

# Run the examples of the README and the manual, and store their output and plots. `make test-slow` checks them.
docs-examples: $(VENV)/.dev
	$(SERIAL) $(BIN)/python docs/examples.py --write

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

# The same tests with each dependency at the lowest version that pyproject.toml allows. Those need Python 3.11.
test-lowest: BIN := $(LOWEST)/bin
test-lowest: $(LOWEST)/.lowest
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.dev
	$(PYTEST) -m "slow and not jax" -k "$(SLOW)"

# These skip where the jax extra is absent, so the import makes that an error. They have a process of their own, because
# one in which JAX has started cannot safely fork.
test-jax: $(VENV)/.dev $(VENV)/.jax
	$(BIN)/python -c "import blackjax, jax, numpyro"
	$(PYTEST) tests/inference/pymc/test_jax_backend.py -m jax

lint: $(VENV)/.dev
	$(BIN)/ruff check --no-cache .
	$(BIN)/ruff format --no-cache --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

notebooks: $(VENV)/.dev
	$(SERIAL) $(BIN)/python notebooks/run.py $(NOTEBOOKS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "bayes-sfa needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.examples $(VENV)/.docs $(VENV)/.dev $(VENV)/.jax: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV); the first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@

$(LOWEST)/.lowest: pyproject.toml .ci/lowest.py
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info[:2] == (3, 11) else "The lowest versions need Python 3.11. Try: make test-lowest PYTHON=python3.11")'
	@echo "Installing the lowest versions into $(LOWEST); the first time takes a minute or two."
	$(PYTHON) -m venv $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt --editable ".[dev]"
	touch $@
