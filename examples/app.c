/* The examples' application: it runs the module's integrity test, and exits 0 if that passes. */
#include <stdio.h>

int FIPS_check_incore_fingerprint(void);

int main(void) {
  int passed = FIPS_check_incore_fingerprint();
  puts(passed ? "self-check passed" : "self-check failed");
  return !passed;
}
