# Each target sets up .venv by itself, from the versions pinned in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: leaderboard test install lint docs bench interop wheel-check pins

leaderboard: .venv/.core
	$(BIN)/groupcast leaderboard --html results/leaderboard.html --overwrite

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

install: .venv/.dev

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --site-dir build/site

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.training_speed

# Each library's examples, briefly, in an environment of its own. `make interop-torchrl` runs one.
LIBRARIES := $(basename $(notdir $(wildcard examples/libraries/requirements/*.txt)))
interop: $(LIBRARIES:%=interop-%)

interop-%: build/interop/%/.installed
	for script in examples/libraries/$*_*.py; do \
	  rm -rf $(<D)/run && OMP_NUM_THREADS=1 $(<D)/bin/python $$script \
	    --steps 4096 --episodes 5 --out $(<D)/run || exit; \
	done

# Two of our pins give way: RLlib demands its own Gymnasium, and Tianshou an older filelock.
.PRECIOUS: build/interop/%/.installed
build/interop/%/.installed: examples/libraries/requirements/%.txt pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	grep -Ev '^(gymnasium|filelock)==' constraints.txt > $(@D)/constraints.txt
	$(@D)/bin/python -m pip install --quiet --no-compile -c $(@D)/constraints.txt -r $< --editable .
	@touch $@

wheel-check:
	PYTHON=$(PYTHON) bash .ci/check-wheel

# Pin the newest versions that pyproject.toml allows, with torch held where it is.
pins:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet $$(grep '^torch==' constraints.txt) '.[dev]'
	build/pins/bin/python -m pip freeze --exclude groupcast-env | sed 's/+cpu$$//' > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "GroupCast needs Python 3.11 or newer: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing GroupCast into .venv"
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing GroupCast with every extra, torch included, into .venv"
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.core
