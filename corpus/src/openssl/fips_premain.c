/*
 * Runs before main and holds the embedded digest. It stands alone, with no includes, because link
 * wrappers copy it next to the canister and compile it there.
 */
#ifndef HMAC_SHA1_SIG
#define HMAC_SHA1_SIG "?have to make sure this string is unique"
#endif

#ifdef _WIN32
#define write _write
#endif

/* Only on request: a link wrapper must cope with a file that does not link when built as C++. */
#ifdef PREMAIN_AS_CXX
extern "C" {
#endif
long write(int descriptor, const void *bytes, __SIZE_TYPE__ length);
void _exit(int status);
const void *FIPS_text_start(void);
unsigned int FIPS_incore_fingerprint(unsigned char *digest, unsigned int capacity);
extern unsigned char FIPS_signature[20];
#ifdef PREMAIN_AS_CXX
}
#endif

#if defined(_MSC_VER) && !defined(MODULE_1_2)
#pragma section("fipsro", read)
__declspec(allocate("fipsro"))
#endif
static const unsigned char FINGERPRINT_ascii_value[41] = HMAC_SHA1_SIG;

static int digit_value(unsigned char digit) {
  return digit <= '9' ? digit - '0' : (digit | 0x20) - 'a' + 10;
}

static void print_digest_and_exit(void) {
  unsigned char digest[20];
  char line[41];

  if (!FIPS_text_start()) {
    write(2, "FIPS_text_start() returns NULL\n", 31);
    _exit(1);
  }
  FIPS_incore_fingerprint(digest, sizeof digest);
  for (int i = 0; i < 40; i++) line[i] = "0123456789abcdef"[digest[i >> 1] >> (i & 1 ? 0 : 4) & 15];
  line[40] = '\n';
  write(1, line, sizeof line);
  _exit(0);
}

#if defined(REGISTER_AS_MSVC)
/* As OpenSSL's file does it: through a static pointer that nothing uses, which clang-cl drops. */
#ifdef _WINDLL
__declspec(dllexport)
#endif
void FINGERPRINT_premain(void);
static int run_premain(void) {
  FINGERPRINT_premain();
  return 0;
}
#pragma section(".CRT$XCU", read)
__declspec(allocate(".CRT$XCU")) static int (*registration)(void) = run_premain;
#elif !defined(PREMAIN_UNREGISTERED)
__attribute__((constructor))
#endif
void FINGERPRINT_premain(void) {
  /* Hidden from the optimiser, which would otherwise build the placeholder into the code. */
  const unsigned char *volatile hidden = FINGERPRINT_ascii_value;
  const unsigned char *text = hidden;

  if (text[0] == '?') print_digest_and_exit();
  if (FIPS_signature[0] != 0) return;
  for (int i = 0; i < 20; i++)
    FIPS_signature[i] = digit_value(text[2 * i]) << 4 | digit_value(text[2 * i + 1]);
}
