SECTIONS {
  .rodata 0 : { *(.rodata.first) *(.rodata .rodata.str* .rodata.cst*) *(.rodata.last) }
  .text 0 : { *(.text.first) *(.text) *(.text.last) }
}
