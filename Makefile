PYTHON ?= python3
BIN := .venv/bin
# Modules are compiled when they are first used, and kept: the tests start hundreds of processes.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := -m pip install --quiet --no-compile --constraint constraints.txt
# Where the ROS 2 wheels are known to work. Elsewhere their tests are skipped.
ROS := $(if $(filter Linux-x86_64,$(shell uname -s)-$(shell uname -m)),.venv/.ros)

.PHONY: run test lint pytest validate validate-short constraints lock quick lowest

run: .venv/.run
	$(BIN)/steering launch campus

test: .venv/.test
	$(MAKE) --jobs 2 lint pytest

# For use after every edit: the linters, and the tests that tests/quick.txt lists.
quick: .venv/.test
	$(MAKE) lint
	$(BIN)/pytest -q -n 2 --dist loadfile @tests/quick.txt

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Four workers keep two cores busy, since many tests wait for missions that fly in real time.
pytest: .venv/.test $(ROS)
	$(BIN)/pytest -n 4 --dist worksteal

# Record the corpus if need be, fly it, and write the table of docs/accuracy.md.
validate: .venv/.run
	$(BIN)/python -m benchmarks.validation all

# For daily work, so on the sites that may be tuned on. It only prints its table.
validate-short: .venv/.run
	$(BIN)/python -m benchmarks.validation all --part tuning --share 0.12 --no-write

# Pin the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/python -m pip install --quiet --editable '.[dev,ros]'
	build/constraints/bin/python -m pip freeze --exclude-editable > build/constraints.txt
	mv build/constraints.txt constraints.txt

# Test the oldest versions that pyproject.toml allows. The stored answers are for the pinned ones.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^# Not in/p' pyproject.toml | grep -o '"[^"]*>=[^"]*"' \
		| sed 's/"//g; s/\[.*\]//; s/>=/==/' > build/lowest/oldest.txt
	build/lowest/bin/python -m pip install --quiet --only-binary :all: \
		--constraint build/lowest/oldest.txt \
		--editable '.[mavlink,cluster,gis]' hypothesis jsonschema pytest pytest-timeout
	build/lowest/bin/pytest -q @tests/quick.txt tests/runtime/test_launch.py -k "not stored_one"

# Store the interface and the files of the commit RELEASE, which the tests then hold later code to.
lock:
	$(if $(RELEASE),,$(error name the commit: make lock RELEASE=COMMIT))
	rm -rf build/release && mkdir -p build/release/source
	git archive $(RELEASE) | tar -x -C build/release/source
	$(PYTHON) -m venv build/release/venv
	cd build/release/source && ../venv/bin/python $(INSTALL) '.[mavlink]'
	PYTHONPATH=tests build/release/venv/bin/python tests/released/lock.py build/release/source \
		tests/released/$$(git rev-parse --short=7 $(RELEASE))

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) --editable .
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) --editable '.[dev]'
	touch $@

# The ROS 2 wheels get an environment of their own, which borrows all else from .venv.
.venv/.ros: .venv/.test
	$(BIN)/python -m venv .venv/ros
	$(BIN)/python -c 'import sys; print(*(p for p in sys.path if p.endswith("-packages")), sep="\n")' \
		> "$$(echo .venv/ros/lib/*/site-packages)/borrowed.pth"
	.venv/ros/bin/python $(INSTALL) --editable '.[ros]'
	touch $@
