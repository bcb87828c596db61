/* A toy cipher: the service that the module protects. It is the part that escapes in some cases. */
#include "fips.h"

#ifdef GROUPED_SECTIONS
#ifndef CODE_UNGROUPED
#pragma code_seg("fipstx$d")
#endif
#pragma const_seg("fipsro$b")
#endif

#ifndef LAST_SUBSTITUTE
#define LAST_SUBSTITUTE 18
#endif

static const unsigned char substitution[32] = {12, 5,  6,  11, 9,  0,  10, 13, 3,  14, 15,
                                               8,  4,  7,  1,  2,  28, 21, 22, 27, 25, 16,
                                               26, 29, 19, 30, 31, 24, 20, 23, 17, LAST_SUBSTITUTE};

#ifdef LARGE_TABLE
/* As large as a real cipher's tables. */
const unsigned char fips_large_table[8192] = {1};
#endif

#ifdef CIPHER_TEMPERATURE
__attribute__((CIPHER_TEMPERATURE))
#endif
unsigned int fips_cipher_round(unsigned int block) {
  /* The build script alters this round key to show that escaped code can change unnoticed. */
  return ((block << 5 | block >> 27) + substitution[block & 31]) ^ 0x5ca1ab1e;
}
