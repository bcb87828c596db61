#include "module.h"
PLACE("a")

const unsigned int wolfCrypt_FIPS_ro_start[] = {MARKER_WORD, 1};

int wolfCrypt_FIPS_first(void) { return 0; }
