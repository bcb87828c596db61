SECTIONS {
  OVERLAY 0x900000 : AT(0xa00000) { .first { *(.first) } .second { *(.second) } }
} INSERT AFTER .bss;
