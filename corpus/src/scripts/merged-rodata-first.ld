/* The text starts within the constants, and ends after them. */
SECTIONS {
  .module : {
    fips_start.o(.rodata) fips_start.o(.text)
    fips_module.o(.text .rodata) fips_cipher.o(.text .rodata)
    fips_end.o(.rodata) fips_end.o(.text)
  }
} INSERT AFTER .text;
