# Each target does its own set-up. It needs Python 3.11 or later, make and a C++ compiler.

PYTHON ?= python3
BIN := .venv/bin
CUDAQ_BIN := .venv-cudaq/bin
PIP_FLAGS := --quiet --quiet --disable-pip-version-check
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(wildcard kernels/cpu/*.* kernels/cpu/port/* kernels/search/*)
NATIVE := $(shell find kernels tests bench -name "*.h" -o -name "*.cc" -o -name "*.cu")

# Prints the CUDA extra that suits this machine's GPU, or else its argument.
gpu_extra = $$($(BIN)/python -c "from bpsf_gpu.backends.cuda import discovery as d; \
	print(d.suitable_extra() if d.gpu_is_present() else '$(1)')")

.PHONY: run test test-slow test-cudaq test-sanitized test-other-cpus gpu lint clean

run: .venv/for-run
	@echo "Decoding bb144 beside BP-OSD"
	@$(BIN)/bpsf bench --code bb144 --p 0.003 --decoders bpsf,ldpc-bposd --shots 1e6 --seconds 5 --latency-shots 500

test: .venv/for-test
	$(BIN)/pytest -n auto --dist worksteal -m "not slow"

# Installs the package afresh, compiles the kernels with NVRTC, and runs the docs' walk-throughs.
test-slow: .venv/for-test
	$(BIN)/pytest -n auto --dist worksteal -m slow

# cudaq-qec is large and pins its own CuPy, so it has its own environment. The emulator and NVRTC
# tests run here again, against that CuPy.
test-cudaq: .venv-cudaq/for-test
	$(CUDAQ_BIN)/python -c "import cudaq_qec"
	$(CUDAQ_BIN)/pytest -n auto tests/integrations/test_cudaq.py tests/backends/cuda/test_backend.py \
		tests/backends/cuda/test_machine_code.py -k "not kind_of_model"

test-sanitized: .venv/for-test
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --upgrade --target build/sanitized \
		--config-settings cmake.define.BPSF_SANITIZE=ON --config-settings build-dir=build/sanitized-objects .
	LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 $(BIN)/pytest -n auto --capture=sys --engine build/sanitized \
		tests/backends/test_cpu.py tests/backends/test_algorithm.py tests/backends/test_predecoder.py \
		tests/backends/cuda/test_kernels.py \
		-k "random_models and not shared or among_many or gaps_equal or corrupt or consistent or awkward and cpu or schedule and interleaved"

# Runs the NEON build under qemu, and the AVX-512 source on SIMDe's portable intrinsics. Needs an AVX2 machine with
# Debian's qemu-user, g++-aarch64-linux-gnu and libsimde-dev.
test-other-cpus: .venv/for-test
	$(BIN)/pytest -n 2 --dist loadgroup --other-cpus tests/other_cpus

# For whoever has a GPU: tries the launch shapes against the CPU into one report, and then runs the GPU's tests.
gpu: .venv/for-gpu
	$(BIN)/python -m bench.gpu_report gpu-report.json
	$(BIN)/pytest -m gpu --require-gpu

lint: .venv/for-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/hadolint docker/Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/zizmor --offline .github/workflows

clean:
	rm -rf .venv .venv-cudaq build

.venv/built: $(BUILD_INPUTS)
	@echo "Building bpsf-gpu in .venv"
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install $(PIP_FLAGS) "pip>=24"
	@$(BIN)/pip install $(PIP_FLAGS) --editable .
	@touch $@

# Installs the dependencies of some extras, without building the package again.
install_extras = $(BIN)/python -c "import sys, tomllib; \
	extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; \
	print(*(line for name in sys.argv[1:] for line in extras[name]), sep='\n')" $(1) > $@.txt \
	&& $(BIN)/pip install $(PIP_FLAGS) --requirement $@.txt

.venv/for-run: .venv/built
	@echo "Installing BP-OSD to compare with"
	@$(call install_extras,ldpc $(call gpu_extra,))
	@touch $@

.venv/for-gpu: .venv/built
	@$(call install_extras,test sinter $(call gpu_extra,cuda12))
	@touch $@

# Without a GPU the tests use CUDA 12, whose compiler still reaches sm_70.
.venv/for-test: .venv/built
	@echo "Installing what the tests need"
	@$(call install_extras,test dev peers plot sinter dask $(call gpu_extra,$(if $(filter Linux,$(shell uname)),cuda12)))
	@touch $@

.venv-cudaq/for-test: $(BUILD_INPUTS)
	@echo "Installing CUDA-Q QEC in .venv-cudaq"
	@$(PYTHON) -m venv .venv-cudaq
	@$(CUDAQ_BIN)/pip install $(PIP_FLAGS) --editable ".[cudaq,test]"
	@touch $@
