PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# uv installs the rest several times faster, but pip may have been told of a CPU build of torch.
TORCH := $(shell grep -o 'torch==[0-9.]*' pyproject.toml)
# Only what gets imported is compiled, once, though the tests start hundreds of processes.
unexport PYTHONDONTWRITEBYTECODE

# Through the environment and unexpanded, so that any file name reaches the command as it is.
unexport IMAGE
export DEMO_IMAGE := $(if $(value IMAGE),$(value IMAGE),examples/images)

.PHONY: demo test check pytest system-packages benchmark gpu-check docs

demo: $(VENV)/.base
	@$(BIN)/iqa-client score -- "$$DEMO_IMAGE"
	@mkdir -p demo
	@if [ -f "$$DEMO_IMAGE" ]; then mapped="$$DEMO_IMAGE"; else mapped=examples/images/smudged.png; fi; \
	$(BIN)/iqa-client map -o demo/map.png -- "$$mapped" > /dev/null && \
	printf '\nThe faults of %s are drawn in demo/map.png\n' "$$mapped"
	@echo "For the commands themselves: . $(BIN)/activate"

test:
	$(MAKE) --no-print-directory --jobs=2 check pytest

system-packages:
	bash tools/system-packages.sh

pytest: $(VENV)/.dev system-packages $(BIN)/rclone
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=2 --dist=loadfile --durations=10

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

benchmark: $(VENV)/.dev
	$(BIN)/python benchmarks/speed.py

# In the environment as it is: installing again would put onnxruntime over onnxruntime-gpu.
gpu-check:
	@test -x $(BIN)/iqa-client || $(MAKE) --no-print-directory $(VENV)/.base
	@$(PIP) pytest hypothesis psutil
	@$(BIN)/pytest -q tests/gpu; tests=$$?; $(BIN)/python benchmarks/gpu.py && exit $$tests

# An S3 server for the tests, which skip without it. Debian 12's rclone is too old to be one.
$(BIN)/rclone: | $(BIN)/python
	@if command -v micromamba > /dev/null; then \
		micromamba create --quiet --yes --prefix $(abspath $(VENV))/rclone -c conda-forge 'rclone>=1.65' \
		&& ln -sf ../rclone/bin/rclone $@; \
	else echo "The S3 tests will skip until rclone 1.65 or later, or micromamba, is installed." >&2; fi

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(PIP) --no-compile --no-deps uv $(TORCH)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[dev]'
	@touch $@ $(VENV)/.base
