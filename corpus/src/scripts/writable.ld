/* The module's variables lie between the markers of its constants. */
SECTIONS {
  .module_data : {
    fips_start.o(.rodata) fips_module.o(.rodata .data) fips_cipher.o(.rodata) fips_end.o(.rodata)
  }
} INSERT AFTER .data;
