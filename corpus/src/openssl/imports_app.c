/* Makes the program import both of the functions that fips_imports.c may call. */
int strcmp(const char *left, const char *right);
int strcoll(const char *left, const char *right);

int app_is_ordered(const char *left, const char *right) { return strcmp(left, right) < strcoll(left, right); }
