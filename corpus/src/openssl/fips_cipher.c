/* A toy cipher: the service that the module protects. It is the part that escapes in some cases. */
#include "fips.h"

#ifdef GROUPED_SECTIONS
#pragma code_seg("fipstx$d")
#pragma const_seg("fipsro$b")
#endif

static const unsigned char substitution[32] = {12, 5,  6,  11, 9,  0,  10, 13, 3,  14, 15,
                                               8,  4,  7,  1,  2,  28, 21, 22, 27, 25, 16,
                                               26, 29, 19, 30, 31, 24, 20, 23, 17, 18};

#ifdef CIPHER_TEMPERATURE
__attribute__((CIPHER_TEMPERATURE))
#endif
unsigned int fips_cipher_round(unsigned int block) {
  /* The build script alters this round key to show that escaped code can change unnoticed. */
  return ((block << 5 | block >> 27) + substitution[block & 31]) ^ 0x5ca1ab1e;
}
