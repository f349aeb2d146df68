PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo screenshot test test-frameworks lint

demo: $(VENV)/.demo
	$(BIN)/stablewatch demo $(if $(KEEP),--keep-running)

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist worksteal

screenshot: $(VENV)/.test
	$(BIN)/python -m tests.screenshot docs/page.png

# In an environment of its own, because the frameworks take gigabytes.
test-frameworks:
	$(MAKE) VENV=$(VENV)-frameworks $(VENV)-frameworks/.frameworks
	$(VENV)-frameworks/bin/python -m pytest tests/frameworks/test_callbacks.py

# mypy cannot follow the editable install, so it checks a copy laid out as the wheel is.
lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(INSTALL) --no-deps --target build/installed .
	MYPYPATH=build/installed $(BIN)/mypy -p stablewatch

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Installs the extra of this name, again whenever the requirements change.
$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	touch $@
