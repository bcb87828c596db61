/* Top-level assembly that reads the same in ELF, Mach-O and COFF. */
#define QUOTE_(text) #text
#define QUOTE(text) QUOTE_(text)
#define SYMBOL(name) QUOTE(__USER_LABEL_PREFIX__) QUOTE(name)

/*
 * Hashed bytes that nothing executes or reads, so a test can change them without causing a crash.
 * The build script finds them by their content.
 */
#define SPARE_TEXT "spare bytes among hashed code..."
#define SPARE_RODATA "spare bytes among hashed constants"
