/* A library that checks itself as Apple's corecrypto does: it hashes the __text that its own header names. */
#include "../boringssl/sha2.h"
#include "../report.h"

#ifndef SLOT_SECTION
#define SLOT_SECTION "__TEXT,__fips_hmacs"
#endif

__attribute__((section(SLOT_SECTION), visibility("hidden")))
const volatile unsigned char fipspost_precalc_hmac[DIGEST_LENGTH] = "\377This slot is not filled in.";

/* Where a changed bit does no harm. */
__asm__(".text\n.ascii \"spare bytes.\"\n.p2align 2");

struct section {
  char name[16], segment[16];
  unsigned long address, size;
  unsigned int offset, rest[7];
};

extern const unsigned int __dso_handle[] __attribute__((visibility("hidden")));

static int is_named(const char *name, const char *wanted) {
  while (*wanted && *name == *wanted) name++, wanted++;
  return *name == *wanted;
}

static const struct section *find_text(void) {
  enum { LC_SEGMENT_64 = 0x19 };
  for (const unsigned int *command = __dso_handle + 8;; command += command[1] / 4) {
    const struct section *sections = (const struct section *)(command + 18);
    for (unsigned int i = 0; command[0] == LC_SEGMENT_64 && i < command[16]; i++) {
      if (is_named(sections[i].name, "__text")) return &sections[i];
    }
  }
}

static __attribute__((noinline)) void complain(const char *function) { print(function), print(" failed\n"); }

static __attribute__((noinline)) void hash_text(unsigned char *digest) {
  const struct section *text = find_text();
  struct sha2 hash;
  hmac_begin(&hash, 0x36);
  sha2_update(&hash, (const unsigned char *)__dso_handle + text->offset, text->size);
  hmac_finish(&hash, digest);
  report_digest(digest, DIGEST_LENGTH);
}

static __attribute__((noinline)) int fipspost_post_integrity(void) {
  unsigned char digest[DIGEST_LENGTH], difference = 0;
  hash_text(digest);
#pragma clang loop unroll(disable)
  for (unsigned int i = 0; i < DIGEST_LENGTH; i++) difference |= digest[i] ^ fipspost_precalc_hmac[i];
  const char *volatile name = __func__;
  if (difference) complain(name);
  return !difference;
}

int fipspost_post(void) { return fipspost_post_integrity(); }

int app_main(void) { return report_verdict(fipspost_post()); }
