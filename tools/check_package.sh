#!/usr/bin/env bash
# Installs the last commit in four ways, each in a new environment outside the checkout, and runs
# the demo there.
set -euo pipefail
python=$1
checkout=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$checkout" source
"$python" -m venv builder
builder/bin/pip install --quiet build
builder/bin/python -m build --outdir dist source > build.log 2>&1 || { cat build.log; exit 1; }

# check WHAT KERNELS NOTICES: installs WHAT, and expects those kernels and that many notices.
check() {
    echo "== $1: $2"
    rm -rf venv skridge-demo.png
    "$python" -m venv venv
    venv/bin/pip install --quiet --no-compile --no-cache-dir "$1"
    venv/bin/skridge demo 2>&1 | tee demo.log
    grep --quiet "$2" demo.log
    test "$(grep --count 'without its compiled kernels' demo.log)" = "$3"
    test -s skridge-demo.png
    test -f venv/lib/*/site-packages/skridge/py.typed
    test -f venv/lib/*/site-packages/skridge/_estimation/weights.npz
}
check dist/*.whl "compiled (" 0
check dist/*.tar.gz "compiled (" 0
check "git+file://$checkout" "compiled (" 0
CC=no-such-compiler CXX=no-such-compiler check dist/*.tar.gz portable 1
echo "All four installs work."
