/* Executable bytes that nothing uses, with room for a copy of the module's code. */
__asm__(".section .spare, \"ax\"\n.balign 64\n.globl spare_room\nspare_room:\n.space 3072");
