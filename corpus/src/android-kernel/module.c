/*
 * A kernel module that checks itself as Android's fips140.ko does. With TEXT_ONLY it undoes no relocation
 * of its constants, as Pixel's storage module. With STRAY_BRANCH its code has one that cannot be undone.
 */
#include "../boringssl/sha2.h"
#include "../report.h"

#define IN(name) __attribute__((used, section(name)))

IN(".modinfo") static const char information[] = "name=fips140\0version=1.0\0vermagic=6.1.0 SMP aarch64";
IN(".init.data") unsigned char fips140_integ_hmac_key[] = "Any text can be the key";
IN(".init.data") unsigned char fips140_integ_hmac_digest[DIGEST_LENGTH];

IN(".text.first") const unsigned char __fips140_text_start;
IN(".text.last") const unsigned char __fips140_text_end;
IN(".rodata.first") const unsigned char __fips140_rodata_start;
IN(".rodata.last") const unsigned char __fips140_rodata_end;

/* Through these, the compiler cannot tell that a range starts at a single byte. */
const unsigned char *text_start = &__fips140_text_start, *rodata_start = &__fips140_rodata_start;

const char spare[] = "spare bytes";
#ifndef NO_POINTER
const char *const pointer = spare;
#endif
#ifdef STRAY_BRANCH
__asm__(".text\n b.eq write");
#endif

struct rela {
  unsigned long offset;
  unsigned int type, symbol;
  long addend;
};

extern struct table {
  int offset;
  unsigned int count;
} fips140_rela_text, fips140_rela_rodata;

#define TABLE(part)                                                                            \
  __asm__(".pushsection .init.rodata,\"a\"\n.balign 4\n.weak __sec_rela_" #part "\n"           \
          ".globl fips140_rela_" #part "\nfips140_rela_" #part ": .long __sec_rela_" #part " - ., 0\n.popsection")
TABLE(text);
#ifndef TEXT_ONLY
TABLE(rodata);
#endif

static unsigned long field_of(unsigned int type, int is_text) {
  if (!is_text) return type == 257 ? ~0ul : 0;
  if (type == 282 || type == 283) return (1ul << 26) - 1;
  if (type >= 274 && type <= 276) return 3ul << 29 | ((1ul << 19) - 1) << 5;
  if (type == 277 || type == 278 || (type >= 284 && type <= 286) || type == 299) return 0xffful << 10;
  return 0;
}

IN(".init.text")
static void add_range(struct sha2 *hash, const unsigned char *start, const unsigned char *end,
                      const struct table *table) {
  static unsigned char copy[1 << 14];
  unsigned long size = (unsigned long)end - (unsigned long)start;
  for (unsigned long i = 0; i < size; i++) copy[i] = ((const volatile unsigned char *)start)[i];
  for (unsigned int i = 0; table && i < table->count; i++) {
    const struct rela *entry = (const struct rela *)((const char *)table + table->offset) + i;
    unsigned long field = field_of(entry->type, table == &fips140_rela_text);
    if (!field || entry->offset >= size) __builtin_trap();
    for (unsigned char *at = copy + entry->offset; field; field >>= 8) *at++ &= ~field;
  }
  sha2_update(hash, copy, size);
}

IN(".init.text") static void begin_with_key(struct sha2 *hash, unsigned char pad) {
  sha2_begin(hash);
  for (const unsigned char *at = fips140_integ_hmac_key; *at; at++) sha2_add(hash, *at ^ pad);
  while (hash->length < BLOCK_LENGTH) sha2_add(hash, pad);
}

IN(".init.text") int init_module(void) {
  struct sha2 hash;
  unsigned char digest[DIGEST_LENGTH], difference = 0;
  begin_with_key(&hash, 0x36);
  add_range(&hash, text_start, &__fips140_text_end, &fips140_rela_text);
#ifdef TEXT_ONLY
  add_range(&hash, rodata_start, &__fips140_rodata_end, 0);
#else
  add_range(&hash, rodata_start, &__fips140_rodata_end, &fips140_rela_rodata);
#endif
  sha2_finish(&hash, digest);
  begin_with_key(&hash, 0x5c);
  sha2_update(&hash, digest, DIGEST_LENGTH);
  sha2_finish(&hash, digest);
  report_digest(digest, DIGEST_LENGTH);
  for (unsigned int i = 0; i < DIGEST_LENGTH; i++) difference |= digest[i] ^ fips140_integ_hmac_digest[i];
  return report_verdict(!difference);
}
