/* All that lies outside the boundary. */
#include "../report.h"
#include "module.h"

const char wolfcrypt_version[32] = "wolfCrypt v0.1";

static int digit_value(char digit) {
  if (digit >= '0' && digit <= '9') return digit - '0';
  digit |= 0x20;
  return digit >= 'a' && digit <= 'f' ? digit - 'a' + 10 : -1;
}

int decode_hex(const char *text, byte *bytes, unsigned int room) {
  unsigned int length = 0;
  for (; *text; text += 2) {
    int high = digit_value(text[0]), low = digit_value(text[1]);
    if (high < 0 || low < 0 || length == room) return -1;
    bytes[length++] = high << 4 | low;
  }
  return length;
}

#if GENERATION == 1
void *memcpy(void *to, const void *from, __SIZE_TYPE__ length) {
  while (length--) ((volatile byte *)to)[length] = ((const byte *)from)[length];
  return to;
}
#endif

EXPORTED int app_main(void) {
  static byte digest[MAC_LENGTH];
  int failed = DoPOST(digest), hashed = 0;
#ifdef RUN_TIME_SLOT
  extern SLOT verifyCore[];
  for (int i = 0; i < 2 * MAC_LENGTH; i++) verifyCore[i] = "0123456789ABCDEF"[digest[i / 2] >> (i % 2 ? 0 : 4) & 15];
  failed = DoPOST(digest);
#endif
  for (int i = 0; i < MAC_LENGTH; i++) hashed |= digest[i];
  if (hashed) report_digest(digest, MAC_LENGTH);
  return report_verdict(!failed);
}

int main(void) { return app_main(); }
