/* Apart from their callers, so that the calls have relocations. */
#include "../openssl/fips.h"

#ifdef GROUPED_SECTIONS
#pragma code_seg("fipstx$d")
#endif
#ifndef STEP
#define STEP 77
#endif

unsigned int fips_step_up(unsigned int block) { return block + STEP; }
unsigned int fips_step_down(unsigned int block) { return block ^ (block >> 3); }
