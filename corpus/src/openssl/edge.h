/*
 * One edge of the module's code. The includer names it with EDGE_FUNCTION and EDGE_AWARE_NAME.
 *
 * By default the edge is a probe, which reads the program counter. -DEDGE_AWARE returns the address
 * of a local function instead, and -DEDGE_LABEL_TYPE=notype (or object) that of a bare label.
 */
#include "../assembly.h"

typedef __UINTPTR_TYPE__ address;

#if defined(GROUPED_SECTIONS)
__asm__(".section " EDGE_SECTION ",\"xr\"\n.balign 16\n"
        ".globl " SYMBOL(EDGE_AWARE_NAME) "\n" SYMBOL(EDGE_AWARE_NAME) ":\n"
        ".ascii \"" EDGE_TEXT_MARKER "\"\n.text");
extern const char EDGE_AWARE_NAME[];
#define RETURNS_LABEL

#elif defined(EDGE_LABEL_TYPE)
__asm__(".text\n.balign 4\n.type " SYMBOL(EDGE_AWARE_NAME) ", %" QUOTE(EDGE_LABEL_TYPE) "\n"
        SYMBOL(EDGE_AWARE_NAME) ":\n.long 0");
extern const char EDGE_AWARE_NAME[] __attribute__((visibility("hidden")));
#define RETURNS_LABEL

#elif defined(MODULE_1_2) && defined(__x86_64__)
/* MSVC has no inline assembly for x64, so there the function returns its own address. */
#define EDGE_AWARE_NAME_IS_SELF

#else
#ifdef EDGE_AWARE
#define instruction_pointer EDGE_AWARE_NAME
#define RETURNS_LABEL
#endif

static void *instruction_pointer(void) {
  address here = 0;
#if defined(__x86_64__)
  __asm__ volatile("lea 0(%%rip), %0" : "=r"(here));
#elif defined(__i386__)
  __asm__ volatile("call 0f\n0: pop %0" : "=r"(here));
#elif defined(__s390__)
  __asm__ volatile("bras %0, 0f\n0:" : "=r"(here));
#elif defined(__thumb__) && defined(__clang__)
  /* clang's encoding leaves it to the CPU whether PC is rounded down to a word. */
  __asm__ volatile(".balign 4\n sub %0, pc, #8" : "=r"(here));
#elif defined(__arm__)
  __asm__ volatile("sub %0, pc, #8" : "=r"(here));
#elif defined(__powerpc__)
  address link;
  __asm__ volatile("mflr %1\n bl 0f\n0: mflr %0\n mtlr %1" : "=r"(here), "=r"(link));
#elif defined(__mips__)
  address link;
  __asm__ volatile("move %1, $ra\n bal .+8\n nop\n move %0, $ra\n move $ra, %1"
                   : "=r"(here), "=r"(link));
#elif defined(__sparc__)
  address link;
  __asm__ volatile("mov %%o7, %1\n call .+8\n nop\n mov %%o7, %0\n mov %1, %%o7"
                   : "=r"(here), "=r"(link));
#endif
#if defined(__x86_64__) || defined(__i386__) || defined(__s390__)
  /* An unsigned long on purpose: on 64-bit Windows it also clears the top half. */
  here &= ~3UL;
#endif
  return (void *)here;
}
#endif

const void *EDGE_FUNCTION(void) {
#if defined(EDGE_AWARE_NAME_IS_SELF)
  return (const void *)EDGE_FUNCTION;
#elif defined(RETURNS_LABEL) && defined(__thumb__)
  return (const void *)((address)EDGE_AWARE_NAME & ~(address)1);
#elif defined(RETURNS_LABEL)
  return (const void *)EDGE_AWARE_NAME;
#else
  return instruction_pointer();
#endif
}

/* Four characters as one big-endian word, which the target then stores in its own byte order. */
#define WORD(a, b, c, d) ((unsigned)(a) << 24 | (b) << 16 | (c) << 8 | (d))
#define RODATA_MARKER(a, b, c, d) \
  {WORD('F', 'I', 'P', 'S'), WORD('_', 'r', 'o', 'd'), WORD('a', 't', 'a', '_'), WORD(a, b, c, d)}
