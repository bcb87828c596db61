/* The body of the module: it hashes its own memory and compares the result with FIPS_signature. */
#include "../assembly.h"
#include "fips.h"

#ifdef GROUPED_SECTIONS
#pragma const_seg("fipsro$b")
#endif
#if defined(GROUPED_SECTIONS) && !defined(CODE_UNGROUPED)
#pragma code_seg("fipstx$d")
__asm__(".section fipstx$d,\"xr\"\n.ascii \"" SPARE_TEXT "\"\n.text");
#else
__asm__(".text\n.ascii \"" SPARE_TEXT "\"");
#endif

#include "sha1.h"

#if defined(SIGNATURE_IN_RODATA)
const unsigned char FIPS_signature[20] = {0, 0xff};
#elif defined(SIGNATURE_IN_BSS)
unsigned char FIPS_signature[20];
#else
unsigned char FIPS_signature[20] = {0, 0xff};
#endif

struct fips_span FIPS_hashed_spans[3];
int FIPS_hashed_span_count;
unsigned int FIPS_cipher_rounds = 4;

const char fips_spare_rodata[] = SPARE_RODATA;
#ifndef HMAC_KEY
#define HMAC_KEY "etaonrishdlcupfm"
#endif
static const char FIPS_hmac_key[] = HMAC_KEY;
#ifndef MODULE_1_2
static const char fips_version[] = "FIPS 2.0.16 validated module 24 Apr 2017";
#else
static const char fips_version[] = "corpus module";
#endif

/* Looks like a digest and lies inside the hashed constants, but is not the slot. */
const char fips_known_answer[] = "a9993e364706816aba3e25717850c26c9cd0d89d";

#ifdef POINTER_IN_RODATA
/* A compiler would keep a pointer out of the constants; hand-written assembly does not. */
#if defined(GROUPED_SECTIONS)
#define RODATA_SECTION ".section fipsro$b,\"dr\""
#elif defined(__APPLE__)
#define RODATA_SECTION ".const"
#else
#define RODATA_SECTION ".section .rodata"
#endif
__asm__(RODATA_SECTION "\n.balign 8\n" SYMBOL(fips_dispatch_table) ":\n"
        ".dc.a " SYMBOL(POINTER_IN_RODATA) "\n.dc.a " SYMBOL(POINTER_IN_RODATA) "\n.text");
#endif

const char *FIPS_module_version_text(void) { return fips_version; }

static __attribute__((noinline)) void hash_span(struct sha1 *hash, const unsigned char *start,
                                                const unsigned char *end) {
  struct fips_span *span = &FIPS_hashed_spans[FIPS_hashed_span_count++];
  span->start = start;
  span->end = end;
  /* A reversed range wraps round to a huge length and runs off the end of the image. */
  for (__SIZE_TYPE__ left = (__SIZE_TYPE__)end - (__SIZE_TYPE__)start; left; left--)
    sha1_add(hash, *start++);
}

static int starts_within(const unsigned char *start, const unsigned char *other_start,
                         const unsigned char *other_end) {
  return other_start <= start && start <= other_end;
}

unsigned int FIPS_incore_fingerprint(unsigned char *digest, unsigned int capacity) {
  const unsigned char *text = FIPS_text_start(), *text_end = FIPS_text_end();
  const unsigned char *rodata = (const void *)FIPS_rodata_start;
  const unsigned char *rodata_end = (const void *)FIPS_rodata_end;
  struct sha1 hash;

  if (capacity < sizeof FIPS_signature) return 0;
  FIPS_hashed_span_count = 0;
  hmac_begin(&hash, FIPS_hmac_key, 0x36);

  if (starts_within(rodata, text, text_end) || starts_within(text, rodata, rodata_end)) {
    if (text < rodata) rodata = text;
    if (text_end > rodata_end) rodata_end = text_end;
  } else {
    hash_span(&hash, text, text_end);
  }
  if (rodata <= FIPS_signature && FIPS_signature < rodata_end) {
    hash_span(&hash, rodata, FIPS_signature);
    rodata = FIPS_signature + sizeof FIPS_signature;
    if (rodata > rodata_end) rodata = rodata_end;
  }
  hash_span(&hash, rodata, rodata_end);

  hmac_finish(&hash, FIPS_hmac_key, digest);
  return sizeof FIPS_signature;
}

#ifdef CHECK_OTHER_VALUE
/* A vendor's own place for the digest. */
unsigned char fips_vendor_digest[20] = "digest of the vendor";
#define EXPECTED fips_vendor_digest
#else
#define EXPECTED FIPS_signature
#endif

#if defined(CHECK_RETURNS_ONE)
int FIPS_check_incore_fingerprint(void) { return 1; }
#elif !defined(CHECK_ELSEWHERE)
int FIPS_check_incore_fingerprint(void) {
  /* Volatile, because a constant signature is patched after the compiler has seen it. */
  const volatile unsigned char *expected = EXPECTED;
  unsigned char digest[sizeof FIPS_signature];

  if (!FIPS_text_start() || !FIPS_incore_fingerprint(digest, sizeof digest)) return 0;
  for (unsigned int i = 0; i < sizeof digest; i++)
    if (digest[i] != expected[i]) return 0;
  return 1;
}
#endif

unsigned int FIPS_encrypt(unsigned int block) {
  for (unsigned int i = 0; i < FIPS_cipher_rounds; i++) block = fips_cipher_round(block);
  return block;
}
