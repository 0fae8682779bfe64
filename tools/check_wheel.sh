#!/usr/bin/env bash
# Usage: check_wheel.sh PYTHON [pytest's arguments]
# Does for Linux what the workflow does, without its container: builds the last commit's wheel,
# repairs it with auditwheel, and runs the tests against it, away from the sources.
set -euo pipefail
python=$1
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet . "$work/source"
"$python" -m venv "$work/venv"
cd "$work"
export PATH=$work/venv/bin:$PATH SKRIDGE_REQUIRE_COMPILED=1
unset PYTHONPATH
pip install --quiet auditwheel build cibuildwheel patchelf

# Reading the configuration checks it.
for platform in linux macos windows; do
    cibuildwheel --print-build-identifiers --platform $platform source | xargs
done
python -m build --outdir dist source > build.log 2>&1 || { cat build.log; exit 1; }
auditwheel repair --wheel-dir repaired dist/*.whl
wheel=$(echo repaired/*.whl)
pip install --quiet "${wheel}[test]"

mv source/tests source/pyproject.toml .
rm -rf source
python -c 'import skridge; print(skridge.__file__); skridge.show_config()'
pytest "${@:-tests}"
echo "${wheel#*/} passes."
