/* Libraries that hash their own file, each in the manner of one scheme, which a macro selects. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

/* From the system's libcrypto. */
const void *EVP_sha256(void);
unsigned char *HMAC(const void *, const void *, int, const void *, size_t, unsigned char *, unsigned *);

const char spare[] = "spare bytes";
static unsigned char digest[32];
static char hex[65], stored[4096];

static size_t read_file(const char *path, void *buffer, size_t size) {
  FILE *file = fopen(path, "rb");
  size_t length = file ? fread(buffer, 1, size, file) : 0;
  if (file) fclose(file);
  return length;
}

/* Reads the side file beside this library into `stored`. */
static void load(const char *name) {
  Dl_info self;
  char path[4096];
  dladdr(digest, &self);
  snprintf(path, sizeof path, "%.*s/%s", (int)(strrchr(self.dli_fname, '/') - self.dli_fname), self.dli_fname, name);
  read_file(path, stored, sizeof stored - 1);
}

static void hash_self(const void *key, int key_length) {
  static unsigned char content[1 << 20];
  Dl_info self;
  dladdr(digest, &self);
  HMAC(EVP_sha256(), key, key_length, content, read_file(self.dli_fname, content, sizeof content), digest, NULL);
  for (int i = 0; i < 32; i++) sprintf(hex + 2 * i, "%02x", digest[i]);
  puts(hex);
}

#define RED_HAT_KEY "orboDeJITITejsirpADONivirpUkvarP"

#if defined PROVIDER
unsigned char key[] = "\xf4\x55\x66\x50\xac\x31\xd3\x54\x61\x61\x0b\xac\x4e\xd8\x1b\x1a"
                      "\x18\x1b\x2d\x8a\x43\xea\x28\x54\xcb\xae\x22\xca\x74\x56\x08\x13";
const char *names[] = {"Module_Integrity", "module-filename", "3.0.0"};

int OSSL_provider_init(void) {
  char line[128] = "module-mac = ";
  load("fipsmodule.cnf");
  hash_self(key, 32);
  for (int i = 0; i < 32; i++) sprintf(line + strlen(line), i < 31 ? "%02X:" : "%02X\n", digest[i]);
  return strstr(stored, line) != NULL;
}
#elif defined NSS
int FC_GetFunctionList(void) {
  load("libsoftokn3.chk");
  hash_self(stored + 16, 32);
  return memcmp(stored + 52, digest, 32) == 0;
}
#elif defined GNUTLS
const char *names[] = {"GNUTLS_FORCE_FIPS_MODE", "libgnutls.so.30"};

int gnutls_global_init(void) {
  load(".libgnutls.so.30.hmac");
  hash_self(RED_HAT_KEY, 32);
  return strstr(stored, "format-version = 1\n") && strstr(stored, hex);
}
#elif defined LIBGCRYPT
const char *names[] = {"integrity check using"};

int gcry_check_version(void) {
  load(".libgcrypt.so.20.hmac");
  hash_self(RED_HAT_KEY, 32);
  return strncmp(stored, hex, 64) == 0;
}
#else
int FIPSCHECK_verify(void) {
  load(".libfipscheck.so.1.hmac");
  hash_self(RED_HAT_KEY, 32);
  return strncmp(stored, hex, 64) == 0;
}
#endif
