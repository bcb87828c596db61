/* An application with two copies of the module. It passes only if both do. */
#include "../report.h"
#include "module.h"

int second_integrity_test(struct self_test *test);

int main(void) {
  static struct self_test first, second;
  int passed = BORINGSSL_integrity_test(&first) & second_integrity_test(&second);

  report_digest(first.digest, first.length);
  report_digest(second.digest, second.length);
  return report_verdict(passed);
}
