#!/usr/bin/env bash
# Runs the tests on the newest Python that all dependencies have wheels for, with their newest
# releases. The arguments are pytest's. With SKRIDGE_KERNELS=portable, nothing is compiled.
set -euo pipefail
version=3.14
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -r skridge tests doc tools setup.py setup.cfg pyproject.toml README.rst LICENSE "$work"
cd "$work"
rm -f skridge/_kernels/*.so

python=${NEWEST_PYTHON:-python$version}
if [ -z "${NEWEST_PYTHON:-}" ] && ! "$python" --version > /dev/null 2>&1; then
    if ! command -v micromamba > /dev/null; then
        echo "Install Python $version or micromamba, or name a Python in NEWEST_PYTHON." >&2
        exit 1
    fi
    micromamba create --yes --quiet --prefix "$work/python" --channel conda-forge "python=$version"
    python=$work/python/bin/python
fi

"$python" -m venv venv
venv/bin/python tools/requirements.py --with-base test > newest.txt
[ "${SKRIDGE_KERNELS:-}" = portable ] || echo "--editable ." >> newest.txt
venv/bin/pip install --quiet --no-compile --requirement newest.txt
# PyTorch and CuPy are not installed here.
env -u SKRIDGE_TEST_EVERYTHING venv/bin/python -m pytest -n auto "$@"
