#!/usr/bin/env bash
# Runs the compiled kernels' tests on a copy built with GCC's sanitisers. The 512-bit kernels are
# emulated, so they are tested on any x86 processor.
set -euo pipefail
python=$(cd "$(dirname "$1")" && pwd)/python
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -r skridge tests setup.py setup.cfg pyproject.toml README.rst LICENSE "$work"
cd "$work"
rm -f skridge/_kernels/*.so
"$python" -m pip install --quiet setuptools pybind11
flags="-fsanitize=address,undefined -fno-sanitize-recover=all -DSKRIDGE_EMULATE_AVX512"
CC=gcc CXX=g++ CFLAGS="$flags" CXXFLAGS="$flags" LDFLAGS="$flags" SKRIDGE_REQUIRE_COMPILED=1 \
    "$python" setup.py --quiet build_ext --inplace
export LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)"
export ASAN_OPTIONS=detect_leaks=0  # Python itself does not free everything at exit
"$python" -c 'import skridge; print(skridge.__file__); skridge.show_config()'
"$python" -m pytest --capture=sys -k "not portable and not torch and not strict" \
    tests/kernels/test_kernels.py tests/kernels/test_native.py tests/method/test_algorithm.py \
    tests/input/test_arrays.py tests/run/test_properties.py
