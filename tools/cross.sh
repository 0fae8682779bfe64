#!/usr/bin/env bash
# Usage: cross.sh PYTHON aarch64|windows [pytest's arguments]
# Cross-compiles the kernels through setup.py, and runs them in that platform's own Python, under
# QEMU or Wine. doc/contributing.rst lists what must be installed.
set -euo pipefail
python=$(cd "$(dirname "$1")" && pwd)/python
platform=$2
shift 2
work=$PWD/build/$platform
prefix=$work/python
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')

case $platform in
aarch64)
    conda=linux-aarch64 packages=$prefix/lib/python$version/site-packages
    wheels=(--platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64)
    options=(--include-dirs "$prefix/include/python$version")
    run() { qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu "$prefix/bin/python" "$@"; }
    export SETUPTOOLS_EXT_SUFFIX=.so CXX=${CXX:-clang++ --target=aarch64-linux-gnu}
    export CC=$CXX LDSHARED="$CXX -shared" LDCXXSHARED="$CXX -shared"
    ;;
windows)
    conda=win-64 packages=$prefix/Lib/site-packages
    wheels=(--platform win_amd64 colorama tzdata)  # pip reads markers for this machine
    options=(--plat-name win-amd64 --include-dirs "$prefix/include" --library-dirs "$prefix/libs")
    run() { true | wine "$prefix/python.exe" "$@" 2>&1 | cat; }  # it cannot take files as streams
    # Debian's C++ library for MinGW was built by GCC, which emulates thread-local storage.
    mingw=$(dirname "$(x86_64-w64-mingw32-g++-posix -print-libgcc-file-name)")
    export SETUPTOOLS_EXT_SUFFIX=.pyd CXX=clang++
    export CXXFLAGS="--target=x86_64-w64-mingw32 -femulated-tls -pthread -fuse-ld=lld -L$mingw
        -isystem $mingw/include/c++ -isystem $mingw/include/c++/x86_64-w64-mingw32"
    # NumPy calls functions that Wine 8's own C runtime lacks. Python brings Microsoft's.
    export WINEPREFIX=$work/wine WINEDEBUG=-all WINEDLLOVERRIDES=ucrtbase=n,b
    # Under Wine 8, ome-zarr's dependencies do not load, and the clock of Dask's scheduler hangs.
    export PYTEST_ADDOPTS='-k "not pyramid_rebuilt and not cluster"'
    ;;
*)
    echo "The platform must be aarch64 or windows." >&2
    exit 2
    ;;
esac

mkdir -p "$work"
"$python" tools/requirements.py --with-base test > "$work/wanted.txt"
if ! cmp --silent "$work/wanted.txt" "$work/installed.txt"; then
    rm -rf "$prefix"
    micromamba create --yes --quiet --platform "$conda" --prefix "$prefix" --channel conda-forge \
        "python=$version"
    "$python" -m pip install --quiet --no-compile --only-binary :all: --upgrade \
        --no-warn-conflicts --target "$packages" "${wheels[@]}" --requirement "$work/wanted.txt"
    "$python" -m compileall -qq "$packages" || true  # far quicker here than under emulation
    cp "$work/wanted.txt" "$work/installed.txt"
fi

# setup.py compiles again only if a source is newer than the module.
SKRIDGE_REQUIRE_COMPILED=1 "$python" setup.py --quiet build_ext "${options[@]}" \
    --build-lib "$work/kernels" --build-temp "$work/objects"
"$python" tools/compare_results.py --write "$work/expected.npz"

rm -rf "$work/source"
mkdir "$work/source"
cp -r skridge tests tools pyproject.toml "$work/source"
cd "$work/source"
rm -f skridge/_kernels/*.so
cp -r "$work/kernels/skridge" .
export PYTHONPATH=.
run tools/compare_results.py ../expected.npz
[ $# = 0 ] || run -m pytest "$@"
