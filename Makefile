# Every target sets up what it needs in .venv. Needs Python 3.11 or later, and GCC or Clang.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
SOURCES := setup.py setup.cfg $(wildcard skridge/_kernels/src/*)

.PHONY: test-napari check-wheel check-aarch64 check-windows check-workflow
.PHONY: demo test test-gpu test-oldest test-newest fuzz lint docs sanitize check-package benchmarks fit-estimator clean

demo: .venv/installed
	$(BIN)/skridge demo

test: .venv/extra-test
	$(BIN)/pytest -n auto

# In a real viewer, on a virtual display. The empty NAPARI_CONFIG protects the user's own settings.
test-napari: .venv/extra-test .venv/extra-napari
	NAPARI_CONFIG= xvfb-run --auto-servernum $(BIN)/pytest tests/napari_plugin

test-gpu: .venv/extra-test .venv/extra-benchmark .venv/extra-cuda$(or $(CUDA),12)
	$(BIN)/pytest -m gpu
	$(BIN)/python benchmarks/speed.py --backend cupy --only calls

lint: .venv/extra-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/extra-doc
	$(BIN)/sphinx-build -W --keep-going -q doc doc/_build/html
	@echo "Open doc/_build/html/index.html"

# The compiled kernels' tests, under the address and undefined-behaviour sanitisers.
sanitize: .venv/extra-test
	tools/sanitize.sh $(BIN)/python

# Many more combinations of features, and many more damaged files, than the tests try.
fuzz: .venv/extra-test
	$(BIN)/python tests/sweep.py $(or $(CASES),3000) $(or $(SEED),0)
	PYTHONPATH=tests $(BIN)/python tests/files/fuzzing.py $(or $(CASES),20000) $(or $(SEED),1)

# The tests, on the lowest versions that setup.cfg allows.
test-oldest:
	tools/test_oldest.sh $(PYTHON)

# The tests, on the newest Python and libraries. TESTS are pytest's arguments.
test-newest:
	tools/test_newest.sh $(TESTS)

# The wheel, the source archive, a git URL, and the source archive with no compiler.
check-package:
	tools/check_package.sh $(PYTHON)

# Other platforms: doc/contributing.rst says what these need. TESTS are pytest's arguments.
check-wheel:
	tools/check_wheel.sh $(PYTHON) $(TESTS)

check-aarch64 check-windows: check-%: .venv/extra-cross
	tools/cross.sh $(BIN)/python $* $(or $(TESTS),tests/kernels)

check-workflow:
	micromamba create --yes --quiet --prefix $(CURDIR)/build/actionlint --channel conda-forge actionlint
	PATH="$(CURDIR)/build/actionlint/bin:$$PATH" actionlint

# Rewrites the figures of doc/benchmarks.rst. DATA is the folder of test images, and VAPOURSYNTH
# optionally a Python that has that peer.
benchmarks: .venv/extra-benchmark
	$(BIN)/python benchmarks/peers.py --write $(VAPOURSYNTH:%=--vapoursynth %) $(or $(DATA),$(error Give the images' folder: DATA=...))
	$(BIN)/python benchmarks/quality.py --write $(DATA)
	$(BIN)/python benchmarks/unknown_noise.py --write $(DATA)
	$(BIN)/python benchmarks/depth.py --write $(DATA)
	$(BIN)/python benchmarks/correlated.py --write $(DATA)
	$(BIN)/python benchmarks/mosaics.py --write $(DATA)
	$(BIN)/python benchmarks/trust.py --write $(DATA)
	$(BIN)/python benchmarks/measuring.py --write $(DATA)
	$(BIN)/python benchmarks/speed.py --write
	$(BIN)/python benchmarks/command.py --write
	$(BIN)/python benchmarks/cluster.py --write

# Fits the noise estimate's network anew, on simulated images. DATA is as above.
fit-estimator: .venv/extra-benchmark
	$(BIN)/python benchmarks/fit_estimator.py $(or $(DATA),$(error Give the images' folder: DATA=...))

clean:
	rm -rf .venv build dist doc/_build doc/auto_examples doc/generated skridge/_kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An editable install compiles into the checkout, so running from here finds the kernels too.
.venv/installed: $(SOURCES) | $(BIN)/python
	@echo "Installing skridge into .venv and compiling its kernels; this takes a minute."
	rm -f skridge/_kernels/*.so
	$(PIP) --editable .
	touch $@

# Installing '.[extra]' would compile the kernels again.
.venv/extra-%: .venv/installed
	$(BIN)/python tools/requirements.py $* > $@.txt
	$(PIP) --requirement $@.txt
	touch $@
