#!/bin/sh
# A release gate: gate.sh FOLDER [FILE...]
# Run it last, on what ships. Each FILE, named relative to FOLDER, is a binary, a package or an image that
# must hold a module.
set -eu

[ $# -ge 1 ] || {
  echo "usage: $0 FOLDER [FILE...]" >&2
  exit 2
}
CDPATH='' cd -- "$1"
shift

# --strict fails on warnings and on what could not be opened. This also finds the copies that nobody listed.
incorekit scan --strict --require-module .

# One module anywhere satisfies that scan, so it would not notice a file that lost its own.
for file; do
  incorekit scan --strict --require-module --quiet --root . "./$file"
  printf '%s: OK\n' "$file"
done
