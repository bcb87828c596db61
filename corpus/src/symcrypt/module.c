/* The rest of the library: something for each kind of relocation to apply to. */
#include "../assembly.h"
#include "../report.h"

int verify_integrity(unsigned char *digest);

const char spare[] = SPARE_RODATA;
#ifdef NO_POINTER
/* With no start-up files either, nothing comes before .dynamic. */
const char *variable_pointer = spare;
#else
const char *const constant_pointer = spare;
#endif
/* It changes before the check, so a boundary that takes it in makes the check fail. */
int calls = 1;

#ifdef THREAD_LOCAL
__thread int per_thread;
#endif

void SymCryptModuleInit(void) {
  calls++;
#ifdef THREAD_LOCAL
  per_thread++;
#endif
}

int app_main(void) {
  unsigned char digest[32];
  int hashed = 0;
  for (int i = 0; i < 32; i++) ((volatile unsigned char *)digest)[i] = 0;
  SymCryptModuleInit();
#ifdef NO_CHECK
  int passed = 1;
#else
  int passed = verify_integrity(digest);
#endif
  for (int i = 0; i < 32; i++) hashed |= digest[i];
  if (hashed) report_digest(digest, 32);
  return report_verdict(passed);
}
