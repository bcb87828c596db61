/* What the module offers to an application. */
struct fips_span {
  const unsigned char *start, *end;
};

const void *FIPS_text_start(void);
const void *FIPS_text_end(void);
extern const unsigned int FIPS_rodata_start[], FIPS_rodata_end[];

#ifdef SIGNATURE_IN_RODATA
extern const unsigned char FIPS_signature[20];
#else
extern unsigned char FIPS_signature[20];
#endif

/* The pieces of memory that the last fingerprint covered, in order. */
extern struct fips_span FIPS_hashed_spans[3];
extern int FIPS_hashed_span_count;

extern unsigned int FIPS_cipher_rounds;

unsigned int FIPS_incore_fingerprint(unsigned char *digest, unsigned int capacity);
int FIPS_check_incore_fingerprint(void);
const char *FIPS_module_version_text(void);
unsigned int FIPS_encrypt(unsigned int block);
unsigned int fips_cipher_round(unsigned int block);

/* MSVC's linker orders by section name, not by object. Module 1.2 did not rely on that. */
#if defined(_MSC_VER) && !defined(MODULE_1_2)
#define GROUPED_SECTIONS
#endif
