/*
 * Included in the application: a load configuration whose dynamic value relocation table has one ARM64X fixup,
 * of four bytes of the hashed text. No linker that Debian ships writes such a table.
 */
__asm__(".section .rdata,\"dr\"\n.balign 8\n"
        ".globl _load_config_used\n_load_config_used:\n"
        ".long 0x100\n.space 0xdc\n.secrel32 dynamic_relocations\n.secidx dynamic_relocations\n.space 0x1a\n"
        "dynamic_relocations:\n"
        ".long 1, 28\n"                      /* Version, Size */
        ".quad 6\n.long 16\n"                /* IMAGE_DYNAMIC_RELOCATION_ARM64X, BaseRelocSize */
        ".rva FIPS_text_startX\n.long 16\n"  /* The page, the block's size */
        ".short 0x9020\n.long 1\n.short 0\n" /* Store 1 in 4 bytes at 0x20; padding */
        ".text");
