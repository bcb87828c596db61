#!/bin/sh
# An Xcode "Run Script" phase. Put it after "Link Binary With Libraries"; Xcode signs after it.
set -eu

# Xcode does not read the shell's profile, so Homebrew's folders are not on its path.
PATH="$PATH:/opt/homebrew/bin:/usr/local/bin"

# Xcode lists a line that starts with "error:" among the build's issues.
fail() {
  echo "error: $1" >&2
  exit 1
}

incorekit hmac --check "$FIPSLIBDIR/fipscanister.o" "$FIPSLIBDIR/fips_premain.c" ||
  fail "the FIPS module could not be checked against its .sha1 files"

# After an incremental build the last signature may still be there. Xcode replaces it.
incorekit embed --force "$TARGET_BUILD_DIR/$EXECUTABLE_PATH" ||
  fail "the FIPS digest could not be embedded"
