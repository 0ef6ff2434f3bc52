#!/bin/sh
# Build Debian 13 with its QGIS in a folder, unless it is there, and run the QGIS tests inside it.
# Arguments go to pytest. It needs root, and about 2 GB.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
root=${RRLBS_CHROOT:-/var/tmp/rrlbs-trixie}
packages=qgis,python3-qgis,qgis-providers,gdal-bin,libopenblas0-pthread,xvfb,xauth,xdotool
packages=$packages,python3-rasterio,python3-xarray,python3-scipy,python3-matplotlib,python3-jinja2
packages=$packages,python3-threadpoolctl,python3-h5py,python3-pytest,python3-hypothesis

if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "The tests on today's QGIS need root on Debian or Ubuntu, and were not run." >&2
    [ -z "${CI:-}" ]
    exit
fi

if [ "$(cat "$root/packages" 2>/dev/null)" != "$packages" ]; then
    if [ -e "$root" ] && [ ! -e "$root/packages" ]; then
        echo "$root exists, and is not this script's. Set RRLBS_CHROOT to a new folder." >&2
        exit 1
    fi
    sh "$checkout/tools/install_packages.sh" mmdebstrap debian-archive-keyring
    # This machine's own mirror, if it is one of Debian. Otherwise mmdebstrap has a default.
    # shellcheck disable=SC2016
    listed() { apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1; }
    [ -n "$(listed)" ] || apt-get update -qq
    rm -rf --one-file-system "$root" "$root.partial"
    # shellcheck disable=SC2046
    mmdebstrap --quiet --variant=apt --include="$packages" trixie "$root.partial" $(listed)
    echo "$packages" >"$root.partial/packages"
    mv "$root.partial" "$root"
fi

# With no network, since QGIS calls out for news. The mounts end with the command.
mkdir -p "$root/src/rrlbs" "$root/src/shared"
exec unshare -n -m sh -euc '
    root=$1 checkout=$2
    shift 2
    mount -t proc proc "$root/proc"
    mount --rbind /dev "$root/dev"
    mount --bind "$checkout" "$root/src/rrlbs"
    [ ! -d "$checkout/../shared" ] || mount --bind "$checkout/../shared" "$root/src/shared"
    exec chroot "$root" env -i -C /src/rrlbs PATH=/usr/bin:/bin HOME=/root LANG=C.UTF-8 \
        CI="${CI:-}" PYTHONPATH=/src PYTHONDONTWRITEBYTECODE=1 \
        python3 -m pytest -m qgis -p no:cacheprovider "$@"
' sh "$root" "$checkout" "$@"
