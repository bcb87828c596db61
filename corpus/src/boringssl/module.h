/* What the module offers to an application. It calls nothing outside itself, so it reports through this. */
struct self_test {
  const unsigned char *text, *text_end, *rodata, *rodata_end;
  /* Of the last comparison. */
  const char *name;
  const unsigned char *expected;
  unsigned char digest[64];
  unsigned int length;
};

int BORINGSSL_integrity_test(struct self_test *test);
