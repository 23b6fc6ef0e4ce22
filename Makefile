PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

# An editable install: importing hhcore recompiles whatever changed.
INSTALL = "$(BIN)/python" -m pip install --quiet --no-build-isolation --editable

.PHONY: demo test lint bench setup clean

demo: setup
	"$(BIN)/hhcore" demo

test: $(VENV)/.test
	"$(BIN)/pytest" -q

lint: $(VENV)/.lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" hhcore/_native/*.pyx hhcore/_native/*.pxd hhcore/_native/*.pxi
	"$(BIN)/mypy"
	rm -rf build/strict
	"$(BIN)/meson" setup build/strict --werror > /dev/null
	"$(BIN)/meson" compile -C build/strict

bench: $(VENV)/.bench
	"$(BIN)/pytest" -q benches

setup: $(VENV)/.package

clean:
	rm -rf build "$(VENV)"

$(VENV)/.tools:
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet "meson-python>=0.18" "Cython>=3.0.10" ninja
	touch $@

$(VENV)/.package: $(VENV)/.tools pyproject.toml
	$(INSTALL) .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: $(VENV)/.tools pyproject.toml
	$(INSTALL) ".[$*]"
	touch $@ $(VENV)/.package
