#!/usr/bin/env bash
# Installs the Debian packages that the tests need and that are missing.
# Without root it prints the command that does, and the tests that need them skip.
set -euo pipefail

packages=(
    # A display, with OpenGL in software, for the napari plugin's tests.
    xvfb libgl1 libegl1 libgl1-mesa-dri libglx-mesa0
    # What Qt's wheels link to and do not bundle, and a font to draw with.
    libdbus-1-3 libfontconfig1 libglib2.0-0 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4
    libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0
    libxcb-xfixes0 libxcb-xinerama0 fonts-dejavu-core
    # A browser for the HTML report, and certificates for TLS.
    chromium firefox-esr curl openssl
    # Two independent readers of the XMP sidecars.
    libimage-exiftool-perl exiv2
)

if ! command -v dpkg-query >/dev/null || ! command -v apt-get >/dev/null; then
    echo "This system has no apt. Some tests need its equivalents of: ${packages[*]}" >&2
    exit 0
fi

# What a package provides counts too: newer releases rename some, such as libglib2.0-0t64.
# shellcheck disable=SC2016
present=$(dpkg-query -W -f='${db:Status-Status} ${Package} ${Provides}\n' |
    sed -n 's/^installed //p' | tr -s ', ' '\n')
missing=()
for package in "${packages[@]}"; do
    grep -qxF "$package" <<<"$present" || missing+=("$package")
done
if ((${#missing[@]} == 0)); then
    exit 0
fi

if (($(id -u) != 0)); then
    echo "Some tests will skip until you run:" >&2
    echo "  sudo apt-get update && sudo apt-get install --no-install-recommends ${missing[*]}" >&2
    exit 0
fi

apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq -o DPkg::Lock::Timeout=120 \
    --no-install-recommends "${missing[@]}" >/dev/null
