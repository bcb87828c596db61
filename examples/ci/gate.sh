#!/bin/sh
# A release gate: gate.sh FOLDER FILE...
# Run it last, on what ships. Each FILE, named relative to FOLDER, must hold a sound module.
set -eu

[ $# -ge 2 ] || {
  echo "usage: $0 FOLDER FILE..." >&2
  exit 2
}
cd "$1"
shift

# scan passes over a file with no module, so it would not notice a build that lost its module.
incorekit verify --strict -- "$@"

# This finds the copies that nobody listed, in archives too.
incorekit scan --strict .
