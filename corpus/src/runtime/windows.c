/* Start-up for PE files that are linked without a C run-time. */
typedef void (*constructor)(void);
void _exit(int status);
int app_main(void);

#ifdef _MSC_VER
#pragma section(".CRT$XCA", read)
#pragma section(".CRT$XCZ", read)
__declspec(allocate(".CRT$XCA")) const constructor constructors[1] = {0};
__declspec(allocate(".CRT$XCZ")) const constructor constructors_end[1] = {0};
#else
extern const constructor __CTOR_LIST__[];
#define constructors __CTOR_LIST__

__UINTPTR_TYPE__ __stack_chk_guard = 0x2a2a2a00;
void __stack_chk_fail(void) { _exit(127); }
#endif

/* Both lists begin with an entry that is not a function, and end with a null one. */
void __main(void) {
  const constructor *volatile list = constructors;
  for (const constructor *next = list + 1; *next; next++) (*next)();
}

void start(void) { _exit(app_main()); }
