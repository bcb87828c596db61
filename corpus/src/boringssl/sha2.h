/* SHA-256, or with USE_SHA512 SHA-512, and its HMAC with a zero key. A byte at a time, to stay small. */
#ifdef USE_SHA512
typedef unsigned long long word;
#define W(constant) constant
#define ROUNDS 80
#define SUM0(x) (ROTATE(x, 28) ^ ROTATE(x, 34) ^ ROTATE(x, 39))
#define SUM1(x) (ROTATE(x, 14) ^ ROTATE(x, 18) ^ ROTATE(x, 41))
#define SIGMA0(x) (ROTATE(x, 1) ^ ROTATE(x, 8) ^ (x) >> 7)
#define SIGMA1(x) (ROTATE(x, 19) ^ ROTATE(x, 61) ^ (x) >> 6)
static const unsigned char digest_of_abc[] =
    "\xdd\xaf\x35\xa1\x93\x61\x7a\xba\xcc\x41\x73\x49\xae\x20\x41\x31"
    "\x12\xe6\xfa\x4e\x89\xa9\x7e\xa2\x0a\x9e\xee\xe6\x4b\x55\xd3\x9a"
    "\x21\x92\x99\x2a\x27\x4f\xc1\xa8\x36\xba\x3c\x23\xa3\xfe\xeb\xbd"
    "\x45\x4d\x44\x23\x64\x3c\xe8\x0e\x2a\x9a\xc9\x4f\xa5\x4c\xa4\x9f";
#else
typedef unsigned int word;
/* SHA-256's constants are the upper halves of SHA-512's. */
#define W(constant) (constant >> 32)
#define ROUNDS 64
#define SUM0(x) (ROTATE(x, 2) ^ ROTATE(x, 13) ^ ROTATE(x, 22))
#define SUM1(x) (ROTATE(x, 6) ^ ROTATE(x, 11) ^ ROTATE(x, 25))
#define SIGMA0(x) (ROTATE(x, 7) ^ ROTATE(x, 18) ^ (x) >> 3)
#define SIGMA1(x) (ROTATE(x, 17) ^ ROTATE(x, 19) ^ (x) >> 10)
static const unsigned char digest_of_abc[] =
    "\xba\x78\x16\xbf\x8f\x01\xcf\xea\x41\x41\x40\xde\x5d\xae\x22\x23"
    "\xb0\x03\x61\xa3\x96\x17\x7a\x9c\xb4\x10\xff\x61\xf2\x00\x15\xad";
#endif

#define ROTATE(x, bits) ((x) >> (bits) | (x) << (8 * sizeof(word) - (bits)))
#define BLOCK_LENGTH (16 * sizeof(word))
#define DIGEST_LENGTH (8 * sizeof(word))

struct sha2 {
  word state[8], words[16];
  unsigned int length;
};

static const word sha2_initial[8] = {
    W(0x6a09e667f3bcc908), W(0xbb67ae8584caa73b), W(0x3c6ef372fe94f82b), W(0xa54ff53a5f1d36f1),
    W(0x510e527fade682d1), W(0x9b05688c2b3e6c1f), W(0x1f83d9abfb41bd6b), W(0x5be0cd19137e2179)};

static const word sha2_round_constants[80] = {
    W(0x428a2f98d728ae22), W(0x7137449123ef65cd), W(0xb5c0fbcfec4d3b2f), W(0xe9b5dba58189dbbc),
    W(0x3956c25bf348b538), W(0x59f111f1b605d019), W(0x923f82a4af194f9b), W(0xab1c5ed5da6d8118),
    W(0xd807aa98a3030242), W(0x12835b0145706fbe), W(0x243185be4ee4b28c), W(0x550c7dc3d5ffb4e2),
    W(0x72be5d74f27b896f), W(0x80deb1fe3b1696b1), W(0x9bdc06a725c71235), W(0xc19bf174cf692694),
    W(0xe49b69c19ef14ad2), W(0xefbe4786384f25e3), W(0x0fc19dc68b8cd5b5), W(0x240ca1cc77ac9c65),
    W(0x2de92c6f592b0275), W(0x4a7484aa6ea6e483), W(0x5cb0a9dcbd41fbd4), W(0x76f988da831153b5),
    W(0x983e5152ee66dfab), W(0xa831c66d2db43210), W(0xb00327c898fb213f), W(0xbf597fc7beef0ee4),
    W(0xc6e00bf33da88fc2), W(0xd5a79147930aa725), W(0x06ca6351e003826f), W(0x142929670a0e6e70),
    W(0x27b70a8546d22ffc), W(0x2e1b21385c26c926), W(0x4d2c6dfc5ac42aed), W(0x53380d139d95b3df),
    W(0x650a73548baf63de), W(0x766a0abb3c77b2a8), W(0x81c2c92e47edaee6), W(0x92722c851482353b),
    W(0xa2bfe8a14cf10364), W(0xa81a664bbc423001), W(0xc24b8b70d0f89791), W(0xc76c51a30654be30),
    W(0xd192e819d6ef5218), W(0xd69906245565a910), W(0xf40e35855771202a), W(0x106aa07032bbd1b8),
    W(0x19a4c116b8d2d0c8), W(0x1e376c085141ab53), W(0x2748774cdf8eeb99), W(0x34b0bcb5e19b48a8),
    W(0x391c0cb3c5c95a63), W(0x4ed8aa4ae3418acb), W(0x5b9cca4f7763e373), W(0x682e6ff3d6b2b8a3),
    W(0x748f82ee5defb2fc), W(0x78a5636f43172f60), W(0x84c87814a1f0ab72), W(0x8cc702081a6439ec),
    W(0x90befffa23631e28), W(0xa4506cebde82bde9), W(0xbef9a3f7b2c67915), W(0xc67178f2e372532b),
    W(0xca273eceea26619c), W(0xd186b8c721c0c207), W(0xeada7dd6cde0eb1e), W(0xf57d4f7fee6ed178),
    W(0x06f067aa72176fba), W(0x0a637dc5a2c898a6), W(0x113f9804bef90dae), W(0x1b710b35131c471b),
    W(0x28db77f523047d84), W(0x32caab7b40c72493), W(0x3c9ebe0a15c9bebc), W(0x431d67c49c100d4c),
    W(0x4cc5d4becb3e42b6), W(0x597f299cfc657e2a), W(0x5fcb6fab3ad6faec), W(0x6c44198c4a475817)};

static __attribute__((noinline)) void sha2_compress(struct sha2 *hash) {
  word *w = hash->words, *s = hash->state;
  word a = s[0], b = s[1], c = s[2], d = s[3], e = s[4], f = s[5], g = s[6], h = s[7];
  for (int i = 0; i < ROUNDS; i++) {
    if (i >= 16) w[i & 15] += SIGMA0(w[(i + 1) & 15]) + w[(i + 9) & 15] + SIGMA1(w[(i + 14) & 15]);
    word first = h + SUM1(e) + ((e & f) ^ (~e & g)) + sha2_round_constants[i] + w[i & 15];
    word second = SUM0(a) + ((a & b) ^ (a & c) ^ (b & c));
    h = g, g = f, f = e, e = d + first, d = c, c = b, b = a, a = first + second;
  }
  s[0] += a, s[1] += b, s[2] += c, s[3] += d, s[4] += e, s[5] += f, s[6] += g, s[7] += h;
}

static __attribute__((noinline)) void sha2_add(struct sha2 *hash, unsigned char byte) {
  word *last = &hash->words[hash->length / sizeof(word) % 16];
  *last = *last << 8 | byte;
  if (++hash->length % BLOCK_LENGTH == 0) sha2_compress(hash);
}

static __attribute__((noinline)) void sha2_update(struct sha2 *hash, const unsigned char *bytes,
                                                  __SIZE_TYPE__ length) {
  while (length--) sha2_add(hash, *bytes++);
}

static __attribute__((noinline)) void sha2_begin(struct sha2 *hash) {
  /* Volatile, so that the copy needs no memcpy. */
  for (int i = 0; i < 8; i++) hash->state[i] = ((const volatile word *)sha2_initial)[i];
  hash->length = 0;
}

static __attribute__((noinline)) void sha2_finish(struct sha2 *hash, unsigned char *digest) {
  unsigned int bits = hash->length << 3;
  sha2_add(hash, 0x80);
  while (hash->length % BLOCK_LENGTH != BLOCK_LENGTH - 2 * sizeof(word)) sha2_add(hash, 0);
  while (hash->length % BLOCK_LENGTH != BLOCK_LENGTH - 4) sha2_add(hash, 0);
  for (int shift = 24; shift >= 0; shift -= 8) sha2_add(hash, bits >> shift);
  for (unsigned int i = 0; i < DIGEST_LENGTH; i++) {
    digest[i] = hash->state[i / sizeof(word)] >> (8 * sizeof(word) - 8);
    hash->state[i / sizeof(word)] <<= 8;
  }
}

static __attribute__((noinline)) void hmac_begin(struct sha2 *hash, unsigned char pad) {
  sha2_begin(hash);
  while (hash->length < BLOCK_LENGTH) sha2_add(hash, pad);
}

static void hmac_finish(struct sha2 *hash, unsigned char *digest) {
  sha2_finish(hash, digest);
  hmac_begin(hash, 0x5c);
  sha2_update(hash, digest, DIGEST_LENGTH);
  sha2_finish(hash, digest);
}
