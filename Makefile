# Each target makes .venv and installs what it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs pictures bench accuracy
.PRECIOUS: .venv/installed-%

demo: .venv/installed-plot
	$(BIN)/python examples/simulate_spikes.py build/spikes.csv
	$(BIN)/toral fit build/spikes.csv -o build/angles.csv --report build/spikes.html

# Work stealing keeps a file's tests, and so its fitted fixtures, on one worker until another idles.
test: .venv/installed-test
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in build/site. Any warning is an error.
docs: .venv/installed-docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/site
	@echo "Open build/site/index.html in a browser."

# For example: make pictures ARGS="spikes report"
pictures: .venv/installed-test
	$(BIN)/python docs/pictures.py $(ARGS)

# For example: make bench ARGS="--quick engine"
bench: .venv/installed-bench
	$(BIN)/python benchmarks/speed.py $(ARGS)

accuracy: .venv/installed-bench
	$(BIN)/python benchmarks/accuracy.py $(ARGS)

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv
