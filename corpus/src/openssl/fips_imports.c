/* A part of the module that calls the C library. */
int CALLEE(const char *left, const char *right);

int fips_is_same(const char *left, const char *right) { return CALLEE(left, right) == 0; }
