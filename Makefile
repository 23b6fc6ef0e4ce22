PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

# An editable install: importing hhcore recompiles whatever changed.
INSTALL = "$(BIN)/python" -m pip install --quiet --no-build-isolation $(PIP_OPTIONS) --editable
SANITIZED_BUILD = -Cbuild-dir=build/sanitized/kernels -Csetup-args=-Db_sanitize=address,undefined \
	-Csetup-args=-Db_lundef=false -Csetup-args=-Dbuildtype=debugoptimized
KERNEL_TESTS = tests/_native tests/hardening tests/smoothing/test_accuracy.py \
	tests/censored/test_clad.py tests/collective/test_estimation.py tests/demand/test_estimation.py

.PHONY: demo test lint bench wheel sdist check-wheel check-source sanitize oldest setup clean

demo: setup
	"$(BIN)/hhcore" demo

test: $(VENV)/.test
	"$(BIN)/pytest" -q --numprocesses auto --maxprocesses 4 --dist worksteal

# The editable install hides the source folder from import-linter, so it is switched off there.
lint: $(VENV)/.lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" hhcore/_native/*.pyx hhcore/_native/*.pxd hhcore/_native/*.pxi
	MESONPY_EDITABLE_SKIP="$$(printf '%s:' "$(CURDIR)"/build/cp3*)" "$(BIN)/lint-imports" --no-cache
	"$(BIN)/mypy"

bench: $(VENV)/.bench
	"$(BIN)/pytest" -q benches --benchmark-quiet

wheel: $(VENV)/.wheel
	rm -rf dist/*.whl build/unrepaired
	"$(BIN)/python" -m build --quiet --no-isolation --wheel $(WHEEL_OPTIONS) --outdir build/unrepaired
	"$(BIN)/auditwheel" repair --wheel-dir dist build/unrepaired/*.whl

# It holds what is committed, and meson refuses to make it while anything else has changed.
sdist: $(VENV)/.wheel
	rm -f dist/*.tar.gz
	"$(BIN)/python" -m build --quiet --no-isolation --sdist

check-wheel: WHEEL_OPTIONS = -Csetup-args=-Dwerror=true
check-wheel: wheel
	PYTHON="$(PYTHON)" .ci/try-install dist/*.whl

check-source: sdist
	PYTHON="$(PYTHON)" .ci/try-install dist/*.tar.gz "git+file://$(CURDIR)"

# The next two have an environment and a build of their own.
sanitize:
	$(MAKE) build/sanitized/.test VENV=build/sanitized PIP_OPTIONS="$(SANITIZED_BUILD)"
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
		build/sanitized/bin/pytest -q --capture=sys $(KERNEL_TESTS)

oldest:
	mkdir -p build
	grep -oE '[A-Za-z-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' | sort -u > build/oldest.txt
	printf 'pyparsing<3.3\npytest<9\n' >> build/oldest.txt  # later ones warn about the old libraries
	PIP_CONSTRAINT=build/oldest.txt $(MAKE) test VENV=build/oldest \
		PIP_OPTIONS=-Cbuild-dir=build/oldest/kernels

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

$(addprefix $(VENV)/.,test lint bench wheel): $(VENV)/.%: $(VENV)/.tools pyproject.toml
	$(INSTALL) ".[$*]"
	touch $@ $(VENV)/.package
