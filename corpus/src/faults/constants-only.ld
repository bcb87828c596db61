/* As scripts/writable.ld, but with the module's variables left outside the markers. */
SECTIONS {
  .module_constants : { fips_start.o(.rodata) fips_module.o(.rodata) fips_cipher.o(.rodata) fips_end.o(.rodata) }
} INSERT AFTER .rodata;
