/* Linked first: where the hashed code and constants begin. */
#include "fips.h"

#define EDGE_FUNCTION FIPS_text_start
#define EDGE_AWARE_NAME FIPS_text_startX
#define EDGE_SECTION "fipstx"
#define EDGE_TEXT_MARKER "SPIFxet_ts_tXtra"
#include "edge.h"

#ifdef GROUPED_SECTIONS
#pragma const_seg("fipsro$a")
#endif
const unsigned int FIPS_rodata_start[] = RODATA_MARKER('s', 't', 'a', 'r');
