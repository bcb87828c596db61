/* Unmapped pages lie before the end marker of the constants. */
SECTIONS {
  . += 0x10000;
  .far : { fips_end.o(.rodata) }
} INSERT AFTER .rodata;
