PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NETRECON := $(BIN)/netrecon

.PHONY: demo test lint wheel samples figure bench clean

demo: $(VENV)/.core
	$(NETRECON) reconstruct sample_data/sensors.h5 --class laplacian -o out/demo
	$(NETRECON) compare out/demo sample_data/sensors_truth.csv --max-error 1e-7

# Without bytecode, each of the many processes that the tests start would compile netrecon anew.
# Work stealing keeps the tests of a file, which share their fits, on one process, and leaves none idle at the end.
test: $(VENV)/.test
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict netrecon

wheel: $(VENV)/.dev
	rm -rf dist
	$(BIN)/python -m build --outdir dist

samples: $(VENV)/.core
	$(NETRECON) simulate --unweighted --samples 501 --seed 3 \
		-o sample_data/sensors.h5 --truth sample_data/sensors_truth.csv
	$(NETRECON) simulate --graph tree --nodes 6 --samples 101 --seed 1 \
		-o sample_data/small.csv --truth sample_data/small_truth.csv
	$(NETRECON) simulate --graph ring --nodes 6 --class rc --switched-inputs 2 --duration 100 --samples 2001 \
		--noise 0.01 --decimals 2 --seed 1 -o sample_data/heated.csv --truth sample_data/heated_truth.csv
	$(NETRECON) simulate --class thermal --graph sample_data/house_plan.csv --samples 3025 --noise 0.02 --decimals 2 \
		--seed 1 -o sample_data/house.csv --truth sample_data/house_truth.csv
	$(NETRECON) simulate --class mechanical --graph sample_data/carts_plan.csv --switched-inputs 1 --forcing 0.1 \
		--samples 2001 --noise 0.1 --decimals 2 --seed 1 -o sample_data/carts.csv --truth sample_data/carts_truth.csv
	$(NETRECON) simulate --class thermal --graph sample_data/house_plan.csv --thermostats on-off --setback 3 \
		--ambient 0 --samples 5046 --noise 0.02 --decimals 2 --seed 1 \
		-o sample_data/home.csv --truth sample_data/home_truth.csv
	$(NETRECON) simulate --law sine --graph grid --nodes 8 --runs 3 --samples 401 --noise 0.02 --decimals 3 \
		--seed 1 -o sample_data/oscillators.csv --truth sample_data/oscillators_truth.csv
	$(BIN)/python sample_data/as_logged.py
	$(BIN)/python sample_data/home_as_logged.py

figure: $(VENV)/.core
	$(NETRECON) simulate --unweighted --seed 4 -o - \
		| $(NETRECON) reconstruct - --class laplacian --best-effort -o out/figure
	$(NETRECON) plot out/figure -o docs/figure.png
	$(NETRECON) reconstruct sample_data/house.csv --class thermal --input outdoor --input sun \
		--power 'heater_*' '*' -o out/house
	$(NETRECON) plot out/house --positions sample_data/house_rooms.csv --plan sample_data/house_floor.png \
		-o docs/house.png

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) dist out

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("netrecon needs Python 3.11 or newer: try make PYTHON=python3.11" \
		if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

# A stamp file for each set of dependencies, so that pip runs again only when pyproject.toml changes.
$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.test $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@ $(VENV)/.core
