/* Linked last: where the hashed code and constants end. */
#include "fips.h"

#define EDGE_FUNCTION FIPS_text_end
#define EDGE_AWARE_NAME FIPS_text_endX
#define EDGE_SECTION "fipstx$z"
#define EDGE_TEXT_MARKER "SPIFxet_ne_t][Xd"
#include "edge.h"

#ifdef GROUPED_SECTIONS
#pragma const_seg("fipsro$z")
#endif
const unsigned int FIPS_rodata_end[] = RODATA_MARKER('e', 'n', 'd', '[');
