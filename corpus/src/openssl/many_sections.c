/* More sections than an ELF header can count, so that the module's symbols need extended indices too. */
__asm__(".macro filler\n.section .filler\\@, \"a\"\n.byte 0\n.endm\n.rept 65400\nfiller\n.endr");
