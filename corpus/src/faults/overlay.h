/* Included in the application: two pieces of code that overlay.ld puts at one address. */
__asm__(".section .first,\"ax\"\n.byte 0xc3\n.section .second,\"ax\"\n.byte 0x90, 0xc3\n.text");
