/* The application: outside the module. Reports what it sees, and exits 0 only if the check passes. */
#include "../report.h"
#include "module.h"

/* Its address in memory, against its place in the file, tells how far the loader moved the image. */
const char app_anchor[] = "anchor of the corpus program";

EXPORTED int app_main(void) {
  static struct self_test test;
  int passed = BORINGSSL_integrity_test(&test);

#ifdef TEST_MAY_NOT_REPORT
  if (!test.name) return report_verdict(passed);
#endif
  print(test.name);
  print("\n");
  report_value("anchor ", (__UINTPTR_TYPE__)app_anchor);
  report_value("slot ", (__UINTPTR_TYPE__)test.expected);
  report_range("text ", test.text, test.text_end);
  if (test.rodata != test.text) report_range("rodata ", test.rodata, test.rodata_end);
  report_digest(test.digest, test.length);
  return report_verdict(passed);
}

int main(void) { return app_main(); }
