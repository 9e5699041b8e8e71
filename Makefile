# Every target installs what it needs first. For another environment folder: make ENV=/path ...
ENV ?= .venv
BIN := $(abspath $(ENV))/bin
# The installer looks for an active Firedrake, so it gets the PATH that make was given.
GIVEN_PATH := $(PATH)
export PATH := $(BIN):$(PATH)
export OMP_NUM_THREADS := 1

.PHONY: run test install install-lcsim lint validate paper bench bench-scaling bench-memory check-lowest check-firedrake check-packaging check-slurm docs gallery

run: install-lcsim ## the paper's first experiment, and its pictures
	$(BIN)/lcsim run configs/constant_director.yaml -o results/constant_director --resume
	$(BIN)/lcsim plot results/constant_director

test: install
	$(BIN)/pytest -n 2 --dist worksteal

install: ## with the tools for tests and lint
	@PATH="$(GIVEN_PATH)" scripts/install.sh "$(ENV)"

install-lcsim: ## without them
	@PATH="$(GIVEN_PATH)" scripts/install.sh --no-dev "$(ENV)"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: install ## the tests that take too long for 'make test'
	$(BIN)/pytest -n 2 -m slow
	rm -rf results/adapting
	$(BIN)/python validation/adapting.py results/adapting
	$(BIN)/python validation/error_bars.py
	$(BIN)/python validation/fits.py

paper: install-lcsim ## every figure and table of the paper, checked against reference values
	$(BIN)/python validation/paper.py results/paper

bench: install ## OPEN_QMIN=/path/to/openQmin.out times that program alongside
	$(BIN)/python benchmarks/assembly.py
	$(BIN)/python benchmarks/breakdown.py
	missed=0; $(BIN)/python benchmarks/quench.py $(OPEN_QMIN) || missed=1; for each in speed materials flow fits defects optics; do $(BIN)/python benchmarks/$$each.py || missed=1; done; exit $$missed

bench-scaling: install
	$(BIN)/python benchmarks/traffic.py
	$(BIN)/python benchmarks/scaling.py

bench-memory: install
	$(BIN)/python benchmarks/shares.py
	$(BIN)/python benchmarks/memory.py

check-lowest: install ## the tests, with the lowest versions that pyproject.toml allows
	scripts/check-lowest.sh

check-firedrake: ## the tests, on the older of the two supported releases of Firedrake
	LCSIM_PINS=$(CURDIR)/scripts/constraints-2026.4.txt PATH="$(GIVEN_PATH)" \
		$(MAKE) ENV=$(ENV)-2026.4 test

check-packaging: install
	scripts/check-packaging.sh

check-slurm: install
	scripts/check-slurm.sh

docs: install ## the manual, in build/manual. Any warning fails it
	$(BIN)/python scripts/config_reference.py
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/manual
	@echo "Open build/manual/index.html"

gallery: install-lcsim ## the pictures of the tutorial and the gallery, from the commands on those pages
	$(BIN)/python scripts/gallery.py
