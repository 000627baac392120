#!/bin/sh
# Installs or upgrades iotcad as a system service:  sudo systemd/install.sh
# Removes it, but for its config, log and user:     sudo systemd/install.sh --remove
# `iotcad service install` runs it too, in a folder that has a wheel in place of the source.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-/usr/bin/python3}  # the service cannot see a Python under /home or /root
units=/etc/systemd/system

fail() { echo "error: $*" >&2; exit 1; }
booted() { [ -d /run/systemd/system ]; }

case "$*" in "" | --remove) ;; *) echo "usage: $0 [--remove]" >&2; exit 2 ;; esac
[ "$(id -u)" = 0 ] || fail "run this as root"
command -v systemctl >/dev/null && command -v systemd-sysusers >/dev/null || fail "this machine has no systemd"
umask 022

if [ "$*" = --remove ]; then
    for name in iotcad iotcad-hub; do
        [ -e "$units/$name.service" ] || continue
        if booted; then systemctl stop "$name"; fi
        systemctl disable "$name"
        rm "$units/$name.service"
    done
    rm -rf /opt/iotcad /usr/local/bin/iotcad /etc/sysusers.d/iotcad.conf
    if booted; then systemctl daemon-reload; fi
    echo "Removed. /etc/iotcad, /var/lib/iotcad and the user iotcad are kept."
    exit
fi

"$python" -c 'import ensurepip, sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' 2>/dev/null ||
    fail "$python must be Python 3.11 to 3.14, with venv (apt install python3-venv); or set PYTHON"
"$python" -c 'import sqlite3, sys; sys.exit(sqlite3.sqlite_version_info < (3, 35))' 2>/dev/null ||
    fail "$python must have SQLite 3.35 or later"

pip() { /opt/iotcad/bin/pip install --disable-pip-version-check --constraint "$checkout/constraints.txt" "$@"; }
"$python" -m venv /opt/iotcad
if [ -e "$checkout/pyproject.toml" ]; then
    # Built from a copy, so that root leaves no files in the checkout.
    source=$(mktemp -d)
    trap 'rm -rf "$source"' EXIT
    (cd "$checkout" && cp -R pyproject.toml README.md iotcad drivers systemd "$source")
    pip "$source"
else
    pip --force-reinstall --no-deps "$checkout"/iotcad-*.whl  # also over the same version
    pip "$checkout"/iotcad-*.whl
fi
ln -sf /opt/iotcad/bin/iotcad /usr/local/bin/iotcad

install -D -m 644 "$checkout/systemd/iotcad.sysusers" /etc/sysusers.d/iotcad.conf
systemd-sysusers /etc/sysusers.d/iotcad.conf
install -d -m 750 -o iotcad -g iotcad /var/lib/iotcad
install -d -m 750 -g iotcad /etc/iotcad
[ -e /etc/iotcad/config.yaml ] || install -m 640 -g iotcad "$checkout/config.yaml" /etc/iotcad/config.yaml
[ -e /etc/iotcad/secrets.env ] || install -m 600 /dev/null /etc/iotcad/secrets.env
chown iotcad /etc/iotcad/secrets.env  # the daemon reads it at a reload
install -m 644 "$checkout/systemd/iotcad.service" "$checkout/systemd/iotcad-hub.service" "$units"
systemctl is-enabled --quiet iotcad-hub || systemctl enable iotcad  # a hub's machine may run no node

if booted; then
    systemctl daemon-reload
    systemctl try-restart iotcad iotcad-hub
else
    echo "systemd is not running here, so the service starts at the next boot."
fi
echo "Installed. Name your sensors in /etc/iotcad/config.yaml, then: systemctl start iotcad"
