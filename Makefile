# Every target sets itself up in a virtual environment, given Python 3.11 or later, make and a C compiler.
PYTHON ?= python3
VENV ?= .venv
DEV := .venv-dev
OLDEST := .venv-oldest
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check
SOURCES := pyproject.toml meson.build meson.options \
           $(shell find src -type f ! -name '*.pyc' ! -name '*.so')
TESTING := $(addprefix $(VENV)/.with-,plot data dask test)
# A worker for each core, up to a number beyond which their imports cost more than they save.
PARALLEL := --numprocesses=logical --maxprocesses=8 --dist=worksteal

.PHONY: demo dev test test-all test-oldest lint bench compare sanitize clean FORCE

demo: $(VENV)/.with-plot
	$(BIN)/nlkf demo reentry

# The quick suite, which must stay within three minutes on two cores. tests/quick_suite.py says how tests are left out.
test: $(TESTING)
	$(BIN)/python -m pytest $(PARALLEL) -m "not slow" $(ARGS)

test-all: $(TESTING)
	$(BIN)/python -m pytest $(PARALLEL) $(ARGS)

# The whole suite on the oldest dependencies that pyproject.toml allows, in an environment of its own.
test-oldest: $(OLDEST)/.nlkf
	$(OLDEST)/bin/python -m pytest $(PARALLEL) $(ARGS)

$(OLDEST)/.nlkf: $(SOURCES) .ci/install_oldest.py $(OLDEST)/pyvenv.cfg
	$(OLDEST)/bin/python .ci/install_oldest.py
	touch $@

# An editable build of this CPU's width alone, in an environment of its own. Importing nlkf there rebuilds
# what has changed. With ARGS, it goes on to run pytest with them.
DEV_OPTIMIZATION ?= 0
dev: $(DEV)/.editable
	PATH="$(abspath $(DEV))/bin:$$PATH" ninja -C build/dev
	$(if $(ARGS),PATH="$(abspath $(DEV))/bin:$$PATH" python -m pytest $(ARGS))

$(DEV)/.editable: pyproject.toml $(DEV)/pyvenv.cfg
	$(if $(filter %/pyvenv.cfg,$?),rm -rf build/dev)
	$(DEV)/bin/pip --quiet install meson-python ninja Cython
	PATH="$(abspath $(DEV))/bin:$$PATH" pip --quiet install --no-build-isolation --editable ".[plot,data,dask,test]" \
	    --config-settings=build-dir=build/dev --config-settings=setup-args=-Dwidth=native \
	    --config-settings=setup-args=-Doptimization=$(DEV_OPTIMIZATION)
	touch $@

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $$(find src examples -name '*.pyx' -o -name '*.pxi' -o -name '*.pxd')
	$(BIN)/mypy

# Saves the run in .benchmarks, and fails if any benchmark is more than THRESHOLD per cent slower than in the last run
# there that passed. bench/conftest.py says how that is judged.
THRESHOLD ?= 30
bench: $(VENV)/.with-bench
	$(BIN)/python -m pytest bench --benchmark-autosave --benchmark-columns=min,median,rounds --benchmark-sort=name \
	    --threshold=$(THRESHOLD) $(ARGS)

compare: $(VENV)/.with-bench $(VENV)/.with-peers
	$(BIN)/python bench/compare.py $(ARGS)

# The whole suite on a build with bounds checks and GCC's sanitizers, which compiled models get too.
# The compiler itself is spared the preloaded library, which slows it severalfold.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=undefined
sanitize: $(TESTING) build/sanitize/.built
	PYTHONPATH=$(CURDIR)/build/sanitize CC="env -u LD_PRELOAD gcc $(SANITIZERS)" PYTHONMALLOC=malloc \
	    ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	    LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so.6)" \
	    $(BIN)/python -m pytest $(PARALLEL) --capture=sys $(ARGS)

build/sanitize/.built: $(SOURCES) $(VENV)/pyvenv.cfg
	rm -rf $(@D)
	CC=gcc CXX=g++ CFLAGS="$(SANITIZERS) -g1" CXXFLAGS="$(SANITIZERS) -g1" \
	    LDFLAGS="$(SANITIZERS)" $(PIP) install --no-deps --target $(@D) . \
	    --config-settings=setup-args=-Dboundscheck=true --config-settings=setup-args=-Doptimization=1
	touch $@

clean:
	rm -rf $(VENV) $(DEV) $(OLDEST) .venv-newest build dist

# An environment that another interpreter made is emptied and made again. To keep both, give each its own VENV.
ENVIRONMENTS := $(VENV) $(DEV) $(OLDEST)
interpreter = $(shell $(1) -c 'import os, sys; print(os.path.realpath(sys.executable))' 2>/dev/null)
WANTED := $(call interpreter,$(PYTHON))
is_foreign = $(subst <$(WANTED)>,,<$(call interpreter,$(1)/bin/python)>)
$(foreach each,$(ENVIRONMENTS),$(if $(call is_foreign,$(each)),$(each)/pyvenv.cfg)): FORCE

$(ENVIRONMENTS:=/pyvenv.cfg):
	$(PYTHON) -m venv $(if $(wildcard $@),--clear) $(@D)

$(VENV)/.nlkf: $(SOURCES) $(VENV)/pyvenv.cfg
	@echo "Building nlkf, which takes a minute or two"
	rm -rf $(VENV)/wheel
	$(PIP) wheel --no-deps --wheel-dir $(VENV)/wheel .
	$(PIP) install --force-reinstall --no-deps $(VENV)/wheel/*.whl
	touch $@

$(VENV)/.with-%: $(VENV)/.nlkf
	$(PIP) install "$$(echo $(VENV)/wheel/*.whl)[$*]"
	touch $@
