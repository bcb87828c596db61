/* The lines that a corpus program prints and report.ts reads. Needs only write(). */
#ifdef _WIN32
#define write _write
#define EXPORTED __declspec(dllexport)
/* Runs the constructors once. The emulator enters at app_main, past any start-up code. */
void __main(void);
#define RUN_CONSTRUCTORS() __main()
#else
#define EXPORTED
#define RUN_CONSTRUCTORS()
#endif

long write(int descriptor, const void *bytes, __SIZE_TYPE__ length);

static void print(const char *text) {
  __SIZE_TYPE__ length = 0;
  while (text[length]) length++;
  write(1, text, length);
}

static void print_hex(__UINTPTR_TYPE__ value, int digits) {
  char text[2 * sizeof value];
  for (int i = digits - 1; i >= 0; i--, value >>= 4) text[i] = "0123456789abcdef"[value & 15];
  write(1, text, digits);
}

static void report_value(const char *label, __UINTPTR_TYPE__ value) {
  print(label);
  print_hex(value, 2 * sizeof value);
  print("\n");
}

static void report_range(const char *label, const void *start, const void *end) {
  print(label);
  print_hex((__UINTPTR_TYPE__)start, 2 * sizeof start);
  report_value(" ", (__UINTPTR_TYPE__)end);
}

static void report_digest(const unsigned char *digest, int length) {
  print("digest ");
  for (int i = 0; i < length; i++) print_hex(digest[i], 2);
  print("\n");
}

static int report_verdict(int passed) {
  print(passed ? "self-check passed\n" : "self-check failed\n");
  return !passed;
}
