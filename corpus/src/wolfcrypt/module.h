/*
 * A module of wolfCrypt's kind. GENERATION picks the traits of one of its versions: 1 keeps its key on the
 * stack, 5 is the usual one, and 6 tests where each source file was linked. USE_SHA512 gives SHA-384.
 */
#ifndef GENERATION
#define GENERATION 5
#endif

#ifdef USE_SHA512
enum { HASH_TYPE = 7, MAC_LENGTH = 48 };
#else
enum { HASH_TYPE = GENERATION == 1 ? 2 : 6, MAC_LENGTH = 32 };
#endif

/* The linker sorts these sections by what follows the dollar sign. */
#ifdef _MSC_VER
#define PRAGMA(text) _Pragma(#text)
#define PLACE(letter) PRAGMA(code_seg(".fipsA$" letter)) PRAGMA(const_seg(".fipsB$" letter))
#else
#define PLACE(letter)
#endif

#ifdef RUN_TIME_SLOT
#define SLOT char
#elif GENERATION == 6
#define SLOT const volatile char
#else
#define SLOT const char
#endif

#define MARKER_WORD 0x1a2b3c4d

typedef unsigned char byte;
typedef __UINTPTR_TYPE__ address;

struct mac {
  unsigned long long hash[26];
  byte key[128];
};

extern const unsigned int wolfCrypt_FIPS_ro_start[], wolfCrypt_FIPS_ro_end[], mac_marker[];
int wolfCrypt_FIPS_first(void), wolfCrypt_FIPS_last(void), mac_probe(void);

int wc_HmacSetKey_fips(struct mac *mac, int type, const byte *key, unsigned int length);
int wc_HmacUpdate_fips(struct mac *mac, const byte *bytes, unsigned int length);
int wc_HmacFinal_fips(struct mac *mac, byte *digest);
int decode_hex(const char *text, byte *bytes, unsigned int room);

/* 0 if the module is intact. It leaves `digest` alone if it gives up before it hashes. */
int DoPOST(byte *digest);
