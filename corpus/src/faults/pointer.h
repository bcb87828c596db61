/* Included in the cipher: a hashed constant that holds an address, as PE compilers allow. */
unsigned int fips_cipher_round(unsigned int block);
unsigned int (*const fips_dispatch_table[])(unsigned int) = {fips_cipher_round};
