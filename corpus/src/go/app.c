/*
 * A record in the shape of Go's go:fipsinfo, and the check that reads it. No Go toolchain is needed, and
 * the linker decides how the pointers are stored: in place, as relocation addends or as chained fixups.
 */
#include "../assembly.h"
#include "../boringssl/sha2.h"
#include "../report.h"

#if defined(__APPLE__)
#define RODATA ".const"
#define RECORD ".section __DATA,__go_fipsinfo"
#elif defined(_WIN32)
#define RODATA ".section .rdata,\"dr\""
#define RECORD ".data"
#else
#define RODATA ".section .rodata"
#define RECORD ".section .go.fipsinfo,\"aw\""
#endif

#define RANGE(section, name, content) \
  section "\n.balign 16\n" name "_start:\n" content "\n" name "_end:\n.byte 0\n.balign 16\n"
#define BOUNDS(name) ".dc.a " name "_start, " name "_end\n"
#define QUOTE_ALL_(...) #__VA_ARGS__
#define QUOTE_ALL(...) QUOTE_ALL_(__VA_ARGS__)

#ifdef NO_CRYPTO
#define PADDING ""
#define COMPLAINT "the digests differ\n"
#elif defined(EMPTY_TEXT)
#define PADDING ""
#define COMPLAINT "fips140: verification mismatch\n"
#else
#define PADDING "\n.fill 224, 1, 0x5a"
#define COMPLAINT "fips140: verification mismatch\n"
#endif

__asm__(RANGE(".text", "go_text", ".ascii \"" SPARE_TEXT "\"" PADDING)
        RANGE(RODATA, "go_rodata", ".ascii \"" SPARE_RODATA "\"")
        RANGE(".data", "go_noptrdata", ".byte 1, 2, 3, 4, 5")
        RANGE(".data", "go_data", ".byte 6")
        RECORD "\n.balign 32\n.globl " SYMBOL(fipsinfo) "\n" SYMBOL(fipsinfo) ":\n"
        ".ascii \"\\377 Go fipsinfo \\377\\0\"\n.byte " QUOTE_ALL(SLOT_BYTES) "\n"
        ".dc.a " SYMBOL(fipsinfo) "\n"
        BOUNDS("go_text") BOUNDS("go_rodata") BOUNDS("go_noptrdata") BOUNDS("go_data")
        ".text");

extern struct {
  unsigned char magic[16], digest[32];
  const void *self;
  struct {
    const unsigned char *start, *end;
  } ranges[4];
} fipsinfo;

const char app_anchor[] = "anchor of the corpus program";

EXPORTED int app_main(void) {
  static const char labels[][11] = {"text ", "rodata ", "noptrdata ", "data "};
  unsigned char digest[DIGEST_LENGTH];
  struct sha2 hash;
  int passed = 1;

  hmac_begin(&hash, 0x36);
  sha2_update(&hash, (const unsigned char *)"go fips object v1\n", 18);
  for (int i = 0; i < 4; i++) {
    unsigned int length = fipsinfo.ranges[i].end - fipsinfo.ranges[i].start;
    for (int shift = 56; shift >= 0; shift -= 8) sha2_add(&hash, shift < 32 ? length >> shift : 0);
    sha2_update(&hash, fipsinfo.ranges[i].start, length);
    report_range(labels[i], fipsinfo.ranges[i].start, fipsinfo.ranges[i].end);
  }
  hmac_finish(&hash, digest);

  report_value("anchor ", (__UINTPTR_TYPE__)app_anchor);
  report_value("slot ", (__UINTPTR_TYPE__)fipsinfo.digest);
  report_digest(digest, sizeof digest);
  for (unsigned int i = 0; i < sizeof digest; i++) passed &= digest[i] == fipsinfo.digest[i];
  if (!passed) print(COMPLAINT);
  return report_verdict(passed);
}

int main(void) { return app_main(); }
