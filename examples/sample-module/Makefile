# Builds a stand-in for an installed FIPS module in $(OUT), from the sources of the test corpus.
# It checks itself as the real one does, and is not validated.

OUT ?= lib
INCOREKIT ?= incorekit
CFLAGS ?= -O2
# A module that is aware of cross-compilers works on every CPU.
EDGES ?= -DEDGE_AWARE

SOURCES := $(dir $(lastword $(MAKEFILE_LIST)))../../corpus/src/openssl

# The order matters: the first and last files mark the edges of what is hashed.
PARTS := $(addprefix $(SOURCES)/,fips_start.c fips_module.c fips_cipher.c fips_end.c)

.PHONY: module
module:
	mkdir -p "$(OUT)"
	$(CC) $(CFLAGS) $(EDGES) -fPIC -r -nostdlib $(PARTS) -o "$(OUT)/fipscanister.o"
	cp $(SOURCES)/fips_premain.c "$(OUT)"
	$(INCOREKIT) hmac --write "$(OUT)/fipscanister.o" "$(OUT)/fips_premain.c"
