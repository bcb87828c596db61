/* SHA-1 and its HMAC, a byte at a time: small matters here, fast does not. */
struct sha1 {
  unsigned int state[5], words[16], length;
};

static const unsigned int sha1_initial[5] = {0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476,
                                             0xc3d2e1f0};

static unsigned int rotate(unsigned int word, int bits) {
  return word << bits | word >> (32 - bits);
}

static __attribute__((noinline)) void sha1_compress(struct sha1 *hash) {
  unsigned int *w = hash->words, *state = hash->state;
  unsigned int a = state[0], b = state[1], c = state[2], d = state[3], e = state[4];
  for (int i = 0; i < 80; i++) {
    unsigned int mixed;
    if (i >= 16)
      w[i & 15] = rotate(w[(i + 13) & 15] ^ w[(i + 8) & 15] ^ w[(i + 2) & 15] ^ w[i & 15], 1);
    if (i < 20) mixed = ((b & c) | (~b & d)) + 0x5a827999;
    else if (i < 40) mixed = (b ^ c ^ d) + 0x6ed9eba1;
    else if (i < 60) mixed = ((b & c) | (b & d) | (c & d)) + 0x8f1bbcdc;
    else mixed = (b ^ c ^ d) + 0xca62c1d6;
    mixed += rotate(a, 5) + e + w[i & 15];
    e = d, d = c, c = rotate(b, 30), b = a, a = mixed;
  }
  state[0] += a, state[1] += b, state[2] += c, state[3] += d, state[4] += e;
}

static __attribute__((noinline)) void sha1_add(struct sha1 *hash, unsigned char byte) {
  unsigned int *word = &hash->words[hash->length >> 2 & 15];
  *word = *word << 8 | byte;
  if ((++hash->length & 63) == 0) sha1_compress(hash);
}

static __attribute__((noinline)) void sha1_finish(struct sha1 *hash, unsigned char *digest) {
  unsigned int bits = hash->length << 3;
  sha1_add(hash, 0x80);
  while ((hash->length & 63) != 56) sha1_add(hash, 0);
  for (int i = 0; i < 4; i++) sha1_add(hash, 0);
  for (int shift = 24; shift >= 0; shift -= 8) sha1_add(hash, bits >> shift);
  for (int i = 0; i < 20; i++) digest[i] = hash->state[i >> 2] >> (24 - 8 * (i & 3));
}

static __attribute__((noinline)) void hmac_begin(struct sha1 *hash, const char *key, int pad) {
  for (int i = 0; i < 5; i++) hash->state[i] = sha1_initial[i];
  hash->length = 0;
  while (hash->length < 64) sha1_add(hash, (*key ? *key++ : 0) ^ pad);
}

static void hmac_finish(struct sha1 *hash, const char *key, unsigned char *digest) {
  sha1_finish(hash, digest);
  hmac_begin(hash, key, 0x5c);
  for (int i = 0; i < 20; i++) sha1_add(hash, digest[i]);
  sha1_finish(hash, digest);
}
