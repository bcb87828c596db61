/* A check like CiscoSSL's: it hashes two sections of the program's own file, and keeps the digest in a third. */
#include <windows.h>
#include "../report.h"
#include "fips.h"
#include "sha1.h"

#ifndef DIGEST_SECTION
#define DIGEST_SECTION "fsig"
#endif

__attribute__((section(DIGEST_SECTION))) const volatile unsigned char file_digest[20] = {0, 0xff};
static const char key[] = "etaonrishdlcupfm";

static void hash_section(struct sha1 *hash, const unsigned char *file, const char *name) {
  const IMAGE_NT_HEADERS *headers = (const void *)(file + ((const IMAGE_DOS_HEADER *)file)->e_lfanew);
  const IMAGE_SECTION_HEADER *section = IMAGE_FIRST_SECTION(headers);

  while (lstrcmpA((const char *)section->Name, name)) section++;
  for (DWORD i = 0; i < section->SizeOfRawData; i++) sha1_add(hash, file[section->PointerToRawData + i]);
}

int FIPS_check_incore_fingerprint(void) {
  char path[MAX_PATH];
  unsigned char digest[20];
  struct sha1 hash;

  GetModuleFileNameA(NULL, path, sizeof path);
  HANDLE handle = CreateFileA(path, GENERIC_READ, FILE_SHARE_READ, NULL, OPEN_EXISTING, 0, NULL);
  HANDLE mapping = CreateFileMappingA(handle, NULL, PAGE_READONLY, 0, 0, NULL);
  const unsigned char *file = MapViewOfFile(mapping, FILE_MAP_READ, 0, 0, 0);

  hmac_begin(&hash, key, 0x36);
  hash_section(&hash, file, ".text");
  hash_section(&hash, file, ".rdata");
  hmac_finish(&hash, key, digest);
  print("file ");
  for (int i = 0; i < 20; i++) print_hex(digest[i], 2);
  print("\n");
  for (int i = 0; i < 20; i++)
    if (digest[i] != file_digest[i]) return 0;
  return 1;
}
