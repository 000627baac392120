# `make run` starts the daemon, `make quick` and `make test` check it, `make bench` measures. Each sets up .venv first.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt
BENCHMARKS ?= step_speed footprint ingest_speed scale retrain_cost store_speed wear power_cuts upgrade import_speed web_speed
DATA := $(or $(IOTCAD_RECORDINGS),../shared)/data
unexport PYTHONDONTWRITEBYTECODE # or each of the benchmarks' many processes would compile the package anew

# The tests that need no training, daemon, broker, browser or recording.
QUICK := tests/config tests/context tests/evaluate tests/ingest tests/store \
	--ignore tests/store/power --ignore tests/ingest/files/test_recordings.py \
	$(addprefix tests/detect/,rules test_consensus.py test_iforest.py test_normal.py) \
	$(addprefix tests/detect/,test_regression.py test_shape.py test_sliding.py test_tracker.py) \
	$(addprefix tests/service/,test_rows.py test_schedule.py test_systemd.py) \
	$(addprefix tests/web/,test_api.py test_charts.py test_guard.py test_pages.py) tests/test_packaging.py

.PHONY: run quick test lint bench soak year classifier setup

run: .venv/.installed
	$(BIN)/iotcad run

setup: .venv/.installed

quick: lint
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadfile $(QUICK)

# Many tests wait on real processes, so three at a time keep two cores busy.
test: lint
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev
	@failed=; for name in $(BENCHMARKS); do \
		echo "== $$name"; $(BIN)/python -m benchmarks.$$name || failed="$$failed $$name"; \
	done; [ -z "$$failed" ] || { echo "short of a target:$$failed"; exit 1; }

soak year: .venv/.installed-dev
	$(BIN)/python -m benchmarks.$@

classifier: .venv/.installed-dev
	$(BIN)/python -m pretraining $(DATA)/corpus/*.json $(DATA)/real/* $(addprefix $(DATA)/sites/,house.json lab.json office.json towns.json) \
		--same-place estuary estuary-sondes --same-place sewage-eindhoven sewage-works

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else "iotcad needs Python 3.11 to 3.14: try make PYTHON=python3.13")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[dev,bench,bacnet,opcua,federated,spark]'
	@touch .venv/.installed $@
