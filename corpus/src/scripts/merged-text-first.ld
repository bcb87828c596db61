/* Each object's constants follow its code, so the constants start within the text. */
SECTIONS {
  .module : {
    fips_start.o(.text .rodata) fips_module.o(.text .rodata)
    fips_cipher.o(.text .rodata) fips_end.o(.text .rodata)
  }
} INSERT AFTER .text;
