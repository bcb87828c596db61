/*
 * The module: it hashes its own memory and compares the result with BORINGSSL_bcm_text_hash.
 * SHARED_FORM selects the form that hashes two ranges, each after its length. The other macros make the
 * departures that the scenarios need.
 */
#include "../assembly.h"
#include "module.h"

#ifdef _MSC_VER
#pragma code_seg(".fipstx$b")
#pragma const_seg(".fipsco$b")
__asm__(".section .fipstx$b,\"xr\"\n.ascii \"" SPARE_TEXT "\"\n.text");
#else
__asm__(".text\n.ascii \"" SPARE_TEXT "\"");
#endif

#include "sha2.h"

#if !defined(SHARED_FORM) || defined(HIDDEN_MARKERS)
#pragma GCC visibility push(hidden)
#endif
extern const unsigned char BORINGSSL_bcm_text_start[], BORINGSSL_bcm_text_end[];
extern const unsigned char BORINGSSL_bcm_rodata_start[], BORINGSSL_bcm_rodata_end[];
extern const unsigned char BORINGSSL_bcm_text_hash[];
#if !defined(SHARED_FORM) || defined(HIDDEN_MARKERS)
#pragma GCC visibility pop
#endif

#ifdef THIRD_RANGE
static unsigned char vendor_table[300] = {1};
#endif

static const char spare_rodata[] __attribute__((used)) = SPARE_RODATA;

/* A test vector that holds both of AWS-LC's rodata markers, as its real ones do. */
static const unsigned char counting_key[] __attribute__((used)) = {
    0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15,
    16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31};

static __attribute__((noinline)) int spans(struct self_test *test, const void *start,
                                           const void *inside, const void *end) {
#ifdef NO_SPAN_CHECK
  return 1;
#endif
  if (start <= inside && inside < end) return 1;
  test->name = "FIPS module doesn't span expected symbol";
  return 0;
}

#ifdef PASSES_LENGTH
/* As upstream's, the comparison is told the length. */
#define check_test(expected, test, name) check_bytes(expected, test, DIGEST_LENGTH, name)
static __attribute__((noipa)) int check_bytes(const unsigned char *expected, struct self_test *test,
                                              unsigned int length, const char *name) {
#else
static __attribute__((noinline)) int check_test(const unsigned char *expected, struct self_test *test,
                                                const char *name) {
#endif
  test->name = name;
  test->expected = expected;
  test->length = DIGEST_LENGTH;
#ifndef BARE_COMPARISON
  for (unsigned int i = 0; i < DIGEST_LENGTH; i++)
    if (test->digest[i] != expected[i]) return 0;
#endif
  return 1;
}

#ifdef SHARED_FORM
static __attribute__((noinline)) void hash_range(struct sha2 *hash, const unsigned char *start,
                                                 const unsigned char *end) {
  unsigned long long length = end - start;
#ifdef HOST_ORDER_LENGTHS
  sha2_update(hash, (const unsigned char *)&length, sizeof length);
#else
  for (int i = 0; i < 8; i++, length >>= 8) sha2_add(hash, length);
#endif
  sha2_update(hash, start, end - start);
}
#endif

int BORINGSSL_integrity_test(struct self_test *test) {
  struct sha2 hash;

  test->rodata = test->text = BORINGSSL_bcm_text_start;
  test->rodata_end = test->text_end = BORINGSSL_bcm_text_end;
#ifdef BARE_RETURN
  test->name = "";
  return 1;
#endif
  if (!spans(test, test->text, sha2_compress, test->text_end)) return 0;
#ifdef SHARED_FORM
  test->rodata = BORINGSSL_bcm_rodata_start;
  test->rodata_end = BORINGSSL_bcm_rodata_end;
#endif
  if (!spans(test, test->rodata, sha2_round_constants, test->rodata_end)) return 0;

  sha2_begin(&hash);
  sha2_update(&hash, (const unsigned char *)"abc", 3);
  sha2_finish(&hash, test->digest);
  if (!check_test(digest_of_abc, test, "SHA-2 KAT")) return 0;

  hmac_begin(&hash, 0x36);
#ifdef SHARED_FORM
  hash_range(&hash, test->text, test->text_end);
  hash_range(&hash, test->rodata, test->rodata_end);
#ifdef THIRD_RANGE
  hash_range(&hash, vendor_table, vendor_table + sizeof vendor_table);
#endif
#else
  sha2_update(&hash, test->text, test->text_end - test->text);
#endif
  hmac_finish(&hash, test->digest);
  return check_test(BORINGSSL_bcm_text_hash, test, "FIPS integrity test");
}

#ifdef HAS_ACCESSOR
const unsigned char *FIPS_module_hash(void) { return BORINGSSL_bcm_text_hash; }
#endif
