#!/usr/bin/env bash
# Installs, on Debian or Ubuntu, the virtual display and the libraries that napari's tests need.
set -euo pipefail
packages=(
    xvfb xauth fonts-dejavu-core libdbus-1-3 libegl1 libfontconfig1 libgl1 libgl1-mesa-dri
    libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxkbcommon-x11-0 libglib2.0-0
)
if ! dpkg --status "${packages[@]}" > /dev/null 2>&1; then
    [ "$(id -u)" = 0 ] || sudo=sudo
    ${sudo:-} apt-get update -qq
    ${sudo:-} env DEBIAN_FRONTEND=noninteractive \
        apt-get install --yes -qq --no-install-recommends "${packages[@]}" > /dev/null
fi
