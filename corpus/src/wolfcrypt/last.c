#include "module.h"
PLACE("q")

const unsigned int wolfCrypt_FIPS_ro_end[] = {MARKER_WORD, 0xffffffff};

int wolfCrypt_FIPS_last(void) { return 1; }
