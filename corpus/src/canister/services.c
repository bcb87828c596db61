/*
 * More of a module, for its relocations: imports, strings, a table of functions, a jump table and variables.
 * Each of the three macros changes one relocation and no byte. Nothing calls these functions.
 */
#include "../openssl/fips.h"

#ifdef GROUPED_SECTIONS
#pragma code_seg("fipstx$d")
#pragma const_seg("fipsro$b")
#endif

#ifdef _WIN32
#define write _write
#endif
#ifndef SECOND_STEP
#define SECOND_STEP fips_step_down
#endif
#ifndef LAST_OUTPUT
#define LAST_OUTPUT write
#endif
#ifndef SECOND_METHOD
#define SECOND_METHOD fips_step_down
#endif

/* Declared alike, so that one can stand in for the other. */
long write(int, const void *, __SIZE_TYPE__), _exit(int, const void *, __SIZE_TYPE__);
unsigned int fips_step_up(unsigned int), fips_step_down(unsigned int);

static unsigned int uses[8];
unsigned int (*fips_methods[])(unsigned int) = {fips_step_up, SECOND_METHOD, fips_cipher_round};

unsigned int fips_two_steps(unsigned int block) { return SECOND_STEP(fips_step_up(block) + 1) + uses[1]++; }

long fips_log(int level) {
  if (level > 8) _exit(2, "the level is out of range", 0);
  write(2, "level: ", 7);
  return LAST_OUTPUT(2, level ? "a self-test has failed" : "all is well", 11) + uses[2]++;
}

unsigned int fips_dispatch(unsigned int operation, unsigned int block) {
  switch (operation & 7) {
    case 0: return fips_step_up(block) + 3;
    case 1: return fips_step_down(block) ^ 5;
    case 2: return fips_methods[block & 1](block) - 7;
    case 3: return fips_cipher_round(block) * 9;
    case 4: return uses[block & 7]++;
    case 5: return FIPS_encrypt(block) | 64;
    case 6: return fips_log(block) + 1;
    case 7: return fips_two_steps(block) + 2;
  }
  return 0;
}
