/* For `ld -r`: gathers the shared form's code and constants, and marks their edges. */
SECTIONS {
  .text : { BORINGSSL_bcm_text_start = .; *(.text .text.*) BORINGSSL_bcm_text_end = .; }
  .rodata : { BORINGSSL_bcm_rodata_start = .; *(.rodata .rodata.*) BORINGSSL_bcm_rodata_end = .; }
}
