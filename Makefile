PYTHON ?= python3
BIN := .venv/bin

# The tests start hundreds of processes, and each would compile the whole project again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-rules test-stripe fake-stripe lint mutate chaos simulate bench pins translations

run: .venv/has-run
	@exec $(BIN)/renewals up --demo $(ARGS)

test: .venv/has-test
	$(BIN)/pytest -n 4 --dist loadgroup --no-loadscope-reorder $(ARGS)

test-rules: .venv/has-test
	$(BIN)/pytest -m "not servers" $(ARGS)

# The plain Stripe cases, against TEST_STRIPE_URL with TEST_STRIPE_KEY. See docs/stripe.md.
test-stripe: .venv/has-test
	@test -n "$$TEST_STRIPE_KEY" -a -n "$$TEST_STRIPE_URL" || { echo "Set TEST_STRIPE_KEY and TEST_STRIPE_URL."; exit 1; }
	$(BIN)/pytest tests/stripe/test_plain_cases.py $(ARGS)

fake-stripe:
	@exec $(PYTHON) -m tests.support.stripe_checkout

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

mutate: .venv/has-test
	nice $(BIN)/python -m tests.mutation $(ARGS)

chaos: .venv/has-test
	$(BIN)/python -m tests.chaos $(ARGS)

simulate: .venv/has-run
	$(BIN)/python -m tests.simulation $(ARGS)

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

translations: .venv/has-run
	$(BIN)/python -m tests.translations

# Rewrites pins.txt from what is installed in .venv.
pins: .venv/has-test .venv/has-lint .venv/has-bench
	$(BIN)/pip list --format freeze --exclude-editable --exclude pip --exclude setuptools > pins.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "This needs Python 3.11 or later. Name one: make run PYTHON=python3.13")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml client/pyproject.toml pins.txt | $(BIN)/pip
	@echo "Installing into .venv, which takes about a minute."
	@$(BIN)/pip install --quiet --disable-pip-version-check -c pins.txt -e '.$(if $(filter run,$*),,[$*])' -e client
	@touch $@
