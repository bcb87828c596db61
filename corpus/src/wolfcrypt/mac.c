#include "module.h"
PLACE("b")
#include "../assembly.h"
#include "../boringssl/sha2.h"

const char mac_spare[] = SPARE_RODATA;

#if GENERATION == 6
const unsigned int mac_marker[] = {MARKER_WORD, 8};
int mac_probe(void) { return 0; }
#endif

static void begin_padded(struct mac *mac, byte pad) {
  struct sha2 *hash = (struct sha2 *)mac->hash;
  sha2_begin(hash);
#ifdef USE_SHA512
  static const word sha384_initial[8] = {0xcbbb9d5dc1059ed8, 0x629a292a367cd507, 0x9159015a3070dd17,
                                         0x152fecd8f70e5939, 0x67332667ffc00b31, 0x8eb44a8768581511,
                                         0xdb0c2e0d64f98fa7, 0x47b5481dbefa4fa4};
  for (int i = 0; i < 8; i++) hash->state[i] = ((const volatile word *)sha384_initial)[i];
#endif
  for (unsigned int i = 0; i < BLOCK_LENGTH; i++) sha2_add(hash, mac->key[i] ^ pad);
}

int wc_HmacSetKey_fips(struct mac *mac, int type, const byte *key, unsigned int length) {
  for (unsigned int i = 0; i < sizeof mac->key; i++) ((volatile byte *)mac->key)[i] = i < length ? key[i] : 0;
  begin_padded(mac, 0x36);
  return type != HASH_TYPE;
}

int wc_HmacUpdate_fips(struct mac *mac, const byte *bytes, unsigned int length) {
  sha2_update((struct sha2 *)mac->hash, bytes, length);
  return 0;
}

int wc_HmacFinal_fips(struct mac *mac, byte *digest) {
  struct sha2 *hash = (struct sha2 *)mac->hash;
  volatile byte whole[DIGEST_LENGTH];
  sha2_finish(hash, (byte *)whole);
  begin_padded(mac, 0x5c);
  sha2_update(hash, (byte *)whole, MAC_LENGTH);
  sha2_finish(hash, (byte *)whole);
  for (int i = 0; i < MAC_LENGTH; i++) digest[i] = whole[i];
  return 0;
}
