/* The code may be executed, but not read. */
ENTRY(_start)
PHDRS { constants PT_LOAD FLAGS(4); code PT_LOAD FLAGS(1); data PT_LOAD FLAGS(6); }
SECTIONS {
  . = 0x400000 + SIZEOF_HEADERS;
  .note.gnu.build-id : { *(.note.gnu.build-id) } :constants
  .rodata : { *(.rodata .rodata.*) *(.eh_frame) } :constants
  .text ALIGN(0x1000) : { *(.text .text.*) } :code
  .init_array ALIGN(0x1000) : { __init_array_start = .; *(.init_array) __init_array_end = .; } :data
  .data : { *(.data .data.*) } :data
  .bss : { *(.bss) } :data
}
