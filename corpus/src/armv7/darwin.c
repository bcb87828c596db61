/* Darwin's system calls, since lld cannot make ARMv7 stubs for libSystem's functions. */
__asm__(".thumb\n.globl write, _exit\n"
        ".thumb_func\nwrite: mov r12, #4\n svc #0x80\n bx lr\n"
        ".thumb_func\n_exit: mov r12, #1\n svc #0x80");
