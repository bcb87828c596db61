/* Start-up and two system calls, so that a static executable needs no C library. */
#if defined(__x86_64__)
#define TRAP "syscall"
#define REGISTERS(X) X("rax", "rdi", "rsi", "rdx")
#define CLOBBERS , "rcx", "r11"
enum { WRITE = 1, EXIT = 60 };
#elif defined(__i386__)
#define TRAP "int $0x80"
#define REGISTERS(X) X("eax", "ebx", "ecx", "edx")
enum { WRITE = 4, EXIT = 1 };
#elif defined(__arm__)
/* r7 takes the number, but is also Thumb's frame pointer. */
#define TRAP "push {r7}\n mov r7, r3\n svc 0\n pop {r7}"
#define REGISTERS(X) X("r3", "r0", "r1", "r2")
enum { WRITE = 4, EXIT = 1 };
#elif defined(__aarch64__)
#define TRAP "svc 0"
#define REGISTERS(X) X("x8", "x0", "x1", "x2")
enum { WRITE = 64, EXIT = 93 };
#elif defined(__riscv)
#define TRAP "ecall"
#define REGISTERS(X) X("a7", "a0", "a1", "a2")
enum { WRITE = 64, EXIT = 93 };
#elif defined(__powerpc__)
#define TRAP "sc"
#define REGISTERS(X) X("r0", "r3", "r4", "r5")
#define CLOBBERS , "cr0"
enum { WRITE = 4, EXIT = 1 };
#elif defined(__s390x__)
#define TRAP "svc 0"
#define REGISTERS(X) X("r1", "r2", "r3", "r4")
enum { WRITE = 4, EXIT = 1 };
#elif defined(__mips__)
#define TRAP "syscall"
#define REGISTERS(X) X("$2", "$4", "$5", "$6")
#define CLOBBERS , "$7"
enum { BASE = sizeof(long) == 8 ? 5000 : 4000 };
enum { WRITE = BASE + (sizeof(long) == 8 ? 1 : 4), EXIT = BASE + (sizeof(long) == 8 ? 58 : 1) };
#elif defined(__sparc__)
#ifdef __arch64__
#define TRAP "ta 0x6d"
#else
#define TRAP "ta 0x10"
#endif
#define REGISTERS(X) X("g1", "o0", "o1", "o2")
#define CLOBBERS , "cc"
enum { WRITE = 4, EXIT = 1 };
#endif

#ifndef CLOBBERS
#define CLOBBERS
#endif

#define LOAD(number_register, first_register, second_register, third_register) \
  register long n __asm__(number_register) = number;                           \
  register long a __asm__(first_register) = first;                             \
  register long b __asm__(second_register) = second;                           \
  register long c __asm__(third_register) = third;

static void system_call(long number, long first, long second, long third) {
  REGISTERS(LOAD)
  __asm__ volatile(TRAP : "+r"(n), "+r"(a), "+r"(b), "+r"(c) : : "memory" CLOBBERS);
}

long write(int descriptor, const void *bytes, __SIZE_TYPE__ length) {
  system_call(WRITE, descriptor, (long)bytes, length);
  return length;
}

void _exit(int status) {
  for (;;) system_call(EXIT, status, 0, 0);
}

typedef void (*constructor)(void);
extern constructor __init_array_start[] __attribute__((weak, visibility("hidden")));
extern constructor __init_array_end[] __attribute__((weak, visibility("hidden")));
int main(void);

#if defined(__mips__)
/* Position-independent code expects its own address in $25. */
__asm__(".text\n.globl __start\n__start:\n.set push\n.set noreorder\n bal 0f\n nop\n"
        ".word run_program - .\n0: lw $25, 0($31)\n"
#ifdef __mips64
        "daddu $25, $25, $31\n"
#else
        "addu $25, $25, $31\n"
#endif
        "jr $25\n nop\n.set pop");
#define _start run_program
#elif defined(__riscv)
/* The linker turns accesses to small data into offsets from gp. */
__asm__(".text\n.globl _start\n_start:\n.option push\n.option norelax\n lla gp, __global_pointer$\n"
        ".option pop\n tail run_program");
#define _start run_program
#elif defined(__x86_64__) || defined(__i386__)
__attribute__((force_align_arg_pointer))
#endif
void _start(void) {
  for (constructor *next = __init_array_start; next < __init_array_end; next++) (*next)();
  _exit(main());
}
