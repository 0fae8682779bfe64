#!/usr/bin/env bash
# Runs the tests with every dependency at the lower bound that setup.cfg states.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -r skridge tests doc tools setup.py setup.cfg pyproject.toml README.rst LICENSE "$work"
cd "$work"
rm -f skridge/_kernels/*.so
"$1" -m venv venv
venv/bin/python tools/requirements.py --oldest > oldest.txt
venv/bin/pip install --quiet --no-compile --requirement oldest.txt --editable .
venv/bin/pytest -n auto
