/* A program that reads its library's markers, of which the linker then gives it copies. */
extern const unsigned int FIPS_rodata_start[], FIPS_rodata_end[];
int app_main(void);

int main(void) { return FIPS_rodata_start[0] == FIPS_rodata_end[0] ? app_main() : 2; }
