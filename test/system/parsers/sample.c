/* Pointers of each kind that a linker must relocate. The tests know what each one points at. */
extern int imported(void);

int exported_array[64] = {1};
static int private_array[64] = {2};
int zero_filled[64];

int exported_function(void) { return imported() + exported_array[1]; }
__attribute__((weak)) int weak_function(void) { return 3; }

int *to_exported = &exported_array[3];
int *to_private = &private_array[5];
int *to_zero_filled = &zero_filled[7];
int (*to_function)(void) = exported_function;
int (*to_weak)(void) = weak_function;
int (*to_imported)(void) = imported;

/* Enough to fill several bitmaps or groups of a packed table, and to cross a page. */
#define TIMES8(x) x, x, x, x, x, x, x, x
int *run[1024] = {TIMES8(TIMES8(TIMES8(private_array))), 0, TIMES8(TIMES8(private_array + 1))};

int *address_of_private(void) { return private_array; }
