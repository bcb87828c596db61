/* The application: outside the module. Reports what it sees, and exits 0 only if the check passes. */
#include "../assembly.h"
#include "../report.h"
#include "fips.h"

/* Its address in memory, against its place in the file, tells how far the loader moved the image. */
const char app_anchor[] = "anchor of the corpus program";

/* These look like digests, but none is the slot. */
const char app_decoys[][41] = {"da39a3ee5e6b4b0d3255bfef95601890afd80709",
                               "84983E441C3BD26EBAAE4AA1F95129E5E54670F1"};
char app_writable_decoy[] = "34aa973cd4c4daa4f61eeb2bdbad27316534016f";

#ifndef APP_ROUNDS
#define APP_ROUNDS 6
#endif

#ifdef APP_PADDING
/* Pushes the module's constants and variables further from its code, which holds their addresses. */
__asm__(".text\n.space " QUOTE(APP_PADDING));
#endif

EXPORTED int app_main(void) {
  unsigned char digest[20];

  RUN_CONSTRUCTORS();
#ifdef CALL_PREMAIN
  void FINGERPRINT_premain(void);
  FINGERPRINT_premain();
#endif
  /* A setting that changes at run time. It breaks the check only if it lies in a hashed range. */
  FIPS_cipher_rounds = APP_ROUNDS;

  report_value("anchor ", (__UINTPTR_TYPE__)app_anchor);
  report_value("signature ", (__UINTPTR_TYPE__)FIPS_signature);
  report_value("service ", FIPS_encrypt(FIPS_module_version_text()[0]));
  report_range("text ", FIPS_text_start(), FIPS_text_end());
  report_range("rodata ", FIPS_rodata_start, FIPS_rodata_end);
  if (FIPS_text_start()) {
    report_digest(digest, FIPS_incore_fingerprint(digest, sizeof digest));
    for (int i = 0; i < FIPS_hashed_span_count; i++)
      report_range("span ", FIPS_hashed_spans[i].start, FIPS_hashed_spans[i].end);
  }
  return report_verdict(FIPS_check_incore_fingerprint());
}

int main(void) { return app_main(); }
