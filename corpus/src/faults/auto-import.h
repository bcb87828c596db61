/* Included in the cipher: hashed code that reads a variable of a DLL. */
#ifdef DECLARED_AS_IMPORT
__declspec(dllimport)
#endif
extern int cpu_features;

int fips_has_aes(void) { return cpu_features & 1; }
