/* A check of SymCrypt's kind: it hashes the library's own image, with the loader's changes taken back. */
#include <elf.h>

#include "../boringssl/sha2.h"

#if __SIZEOF_POINTER__ == 8
#define ELF(type) Elf64_##type
#define TYPE_OF ELF64_R_TYPE
#define UNSEALED_WORD 0x4badf00d8badf00d
#else
#define ELF(type) Elf32_##type
#define TYPE_OF ELF32_R_TYPE
#define UNSEALED_WORD 0x8badf00d
#endif

#define UNSEALED_BYTES \
  "\x5b\x75\xbb\xe4\x9e\x18\x03\x55\x08\x4e\x3f\xe7\x60\x7e\x4f\x08" \
  "\xaa\x77\x0f\x0b\xab\xc6\x58\x5a\xa9\x9f\x83\x4b\xd0\x6e\x67\x05"

/* The words change after the link, so the compiler must not use what it knows of them. */
#define SEALED(variable) (*(const volatile address *)&(variable))

typedef unsigned char byte;
typedef ELF(Addr) address;

const address SymCryptVolatileFipsHmacKeyRva = UNSEALED_WORD;
const address SymCryptVolatileFipsBoundaryOffset = UNSEALED_WORD;
const byte SymCryptVolatileFipsHmacKey[32] = UNSEALED_BYTES;
byte SymCryptVolatileFipsHmacDigest[32] = UNSEALED_BYTES;

/* A segment's bytes, while they are being restored. */
struct copy {
  address base, start, length;
  address words[0x2000];
};

static address value_of(const ELF(Dyn) *entry, long tag) {
  while (entry->d_tag != DT_NULL && entry->d_tag != tag) entry++;
  return entry->d_tag == tag ? entry->d_un.d_val : 0;
}

static void restore_dynamic(struct copy *copy, const ELF(Dyn) *dynamic) {
  static const long moved[] = {DT_HASH,   DT_STRTAB, DT_SYMTAB, DT_RELA, DT_GNU_HASH,
                               DT_VERSYM, DT_PLTGOT, DT_JMPREL, DT_REL};
  address offset = (address)dynamic - copy->base - copy->start;
  /* Like the original, this overlooks a table at the very start. */
  if (offset == 0 || offset >= copy->length) return;
  for (ELF(Dyn) *entry = (ELF(Dyn) *)((byte *)copy->words + offset); entry->d_tag != DT_NULL; entry++)
    for (unsigned int i = 0; i < sizeof moved / sizeof *moved; i++)
      if (entry->d_tag == moved[i]) entry->d_un.d_val -= copy->base;
}

/* 0 at a type that it does not know. */
static int restore_table(struct copy *copy, address table, address size, int has_addends) {
  for (address at = 0; at < size; at += has_addends ? sizeof(ELF(Rela)) : sizeof(ELF(Rel))) {
    const ELF(Rel) *entry = (const ELF(Rel) *)(table + at);
    address offset = entry->r_offset - copy->start, type = TYPE_OF(entry->r_info);
    if (offset > copy->length) continue;
    address *target = (address *)((byte *)copy->words + offset);
    if (type == R_X86_64_RELATIVE || type == R_AARCH64_RELATIVE || type == R_ARM_RELATIVE)
      *target -= copy->base;
    else if (type == R_X86_64_64 || type == R_X86_64_GLOB_DAT || type == R_X86_64_JUMP_SLOT ||
             type == R_AARCH64_GLOB_DAT || type == R_AARCH64_JUMP_SLOT || type == R_ARM_GLOB_DAT ||
             type == R_ARM_JUMP_SLOT)
      *target = 0;
    else
      return 0;
  }
  return 1;
}

static int hash_segment(struct sha2 *hash, address base, const ELF(Phdr) *segment, const ELF(Dyn) *dynamic) {
  struct copy copy;
  address boundary = SEALED(SymCryptVolatileFipsBoundaryOffset);
  copy.base = base;
  copy.start = segment->p_vaddr;
  copy.length = boundary <= segment->p_offset + segment->p_filesz ? boundary - segment->p_offset : segment->p_filesz;
  if (copy.length >= sizeof copy.words) return 0;
  for (address i = 0; i < copy.length; i++) ((volatile byte *)copy.words)[i] = ((const byte *)base)[copy.start + i];
  restore_dynamic(&copy, dynamic);
  int restored = restore_table(&copy, value_of(dynamic, DT_RELA), value_of(dynamic, DT_RELASZ), 1) &&
                 restore_table(&copy, value_of(dynamic, DT_REL), value_of(dynamic, DT_RELSZ), 0) &&
                 restore_table(&copy, value_of(dynamic, DT_JMPREL), value_of(dynamic, DT_PLTRELSZ),
                               value_of(dynamic, DT_PLTREL) == DT_RELA);
  sha2_update(hash, (const byte *)copy.words, copy.length);
  return restored;
}

static int hash_image(address base, const ELF(Phdr) *segments, int count, const ELF(Dyn) *dynamic, byte *digest) {
  struct sha2 hash;
  for (int outer = 0; outer < 2; outer++) {
    sha2_begin(&hash);
    for (unsigned int i = 0; i < BLOCK_LENGTH; i++) {
      byte key = i < 32 ? ((const volatile byte *)SymCryptVolatileFipsHmacKey)[i] : 0;
      sha2_add(&hash, key ^ (outer ? 0x5c : 0x36));
    }
    if (outer) sha2_update(&hash, digest, DIGEST_LENGTH);
    for (int i = 0; i < count && !outer; i++)
      if (segments[i].p_type == PT_LOAD && !hash_segment(&hash, base, &segments[i], dynamic)) return 0;
    sha2_finish(&hash, digest);
  }
  for (unsigned int i = 0; i < DIGEST_LENGTH; i++)
    if (digest[i] != SymCryptVolatileFipsHmacDigest[i]) return 0;
  return 1;
}

/* 1 if the library is intact. It leaves `digest` alone if it gives up before it has one. */
int verify_integrity(byte *digest) {
  if (SEALED(SymCryptVolatileFipsHmacKeyRva) == UNSEALED_WORD) return 0;
  if (SEALED(SymCryptVolatileFipsBoundaryOffset) == UNSEALED_WORD) return 0;
  address base = (address)SymCryptVolatileFipsHmacKey - SEALED(SymCryptVolatileFipsHmacKeyRva);
  const ELF(Ehdr) *header = (const ELF(Ehdr) *)base;
  if (header->e_ident[0] != ELFMAG0 || header->e_type != ET_DYN) return 0;
  const ELF(Phdr) *segments = (const ELF(Phdr) *)(base + header->e_phoff);
  for (int i = 0; i < header->e_phnum; i++)
    if (segments[i].p_type == PT_DYNAMIC)
      return hash_image(base, segments, header->e_phnum, (const ELF(Dyn) *)(base + segments[i].p_vaddr), digest);
  return 0;
}
