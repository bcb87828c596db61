#include "module.h"
PLACE("p")
#include "../assembly.h"

/* As in wolfCrypt, there is no placeholder: only the digest of some other build. */
#ifndef CORE_HASH
#define CORE_HASH ABCDEF0123456789ABCDEF0123456789ABCDEF0123456789ABCDEF0123456789
#endif

#define KEY "EAD92D38850B03D7160EA4F5C90EDD49C0B6933FAA4833213ED6F0F1596E356B"
#define MAX_CONSTANTS (GENERATION == 6 ? 10000000 : 100000)
#define MAX_CODE (GENERATION == 6 ? 10000000 : 1000000)

#if GENERATION == 1
static
#elif !defined(_WIN32) && !defined(RUN_TIME_SLOT)
__attribute__((visibility("hidden")))
#endif
SLOT verifyCore[] = QUOTE(CORE_HASH);

#if GENERATION == 6
int is_misplaced(address low, address high, address probe, address start, address end, address marker) {
  return probe < low || probe > high || marker < start || marker > end;
}
#endif

int DoPOST(byte *digest) {
#if GENERATION != 1
  static
#endif
  const char key_text[] = KEY;
  address low = (address)wolfCrypt_FIPS_first, high = (address)wolfCrypt_FIPS_last;
  address start = (address)wolfCrypt_FIPS_ro_start, end = (address)wolfCrypt_FIPS_ro_end;
  address slot = (address)verifyCore;
  byte key[MAC_LENGTH], expected[MAC_LENGTH];
  struct mac mac;

#if GENERATION == 6
  if (is_misplaced(low, high, (address)mac_probe, start, end, (address)mac_marker)) return 1;
#endif
  if (high - low - 1 >= MAX_CODE || end - start - 1 >= MAX_CONSTANTS) return 1;
  int key_length = decode_hex(key_text, key, sizeof key);
  if (key_length < 0 || wc_HmacSetKey_fips(&mac, HASH_TYPE, key, key_length)) return 1;

  if (wc_HmacUpdate_fips(&mac, (const byte *)low, high - low)) return 1;
  if (slot >= start && slot < end) {
    if (wc_HmacUpdate_fips(&mac, (const byte *)start, slot - start)) return 1;
    start = slot + sizeof verifyCore;
  }
  if (wc_HmacUpdate_fips(&mac, (const byte *)start, end - start) || wc_HmacFinal_fips(&mac, digest)) return 1;

  int differs = decode_hex((const char *)verifyCore, expected, sizeof expected) != MAC_LENGTH;
  for (int i = 0; i < MAC_LENGTH && !differs; i++) differs = digest[i] != expected[i];
  return differs;
}
