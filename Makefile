PYTHON ?= python3
BIN := .venv/bin

.PHONY: install pretrained demo test lint lock

install: .venv/installed

.venv/installed: pyproject.toml requirements.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	touch $@

# The extra of that name, whose tests are skipped without it. pip finds a build of PyTorch for this machine.
pretrained: install
	$(BIN)/python -m pip install --quiet torch==2.13.0
	$(BIN)/uv pip install --quiet --python $(BIN)/python -c requirements.txt -e ".[pretrained]"

demo: install
	$(BIN)/energy-pipeline demo

test: install
	$(BIN)/pytest -n auto --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: install
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra cluster --extra dev \
		--no-header --no-annotate pyproject.toml -o requirements.txt
