# Sourced by the other scripts. Moves to the checkout, and defines what they share.
# shellcheck shell=bash

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
root=$PWD
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export root target

die() {
    echo "error: $*" >&2
    exit 1
}

command -v cargo >/dev/null || die "cargo is missing; install Rust with rustup"
command -v "${CC:-cc}" >/dev/null || die "there is no C compiler; install gcc or clang"

# Installs those of these Debian packages that are missing.
need_packages() {
    local package missing=() as_root=()
    command -v dpkg-query >/dev/null || die "this needs the Debian packages $*; run it on Debian or Ubuntu"
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}
