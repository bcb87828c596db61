/* A program with a function that has the name of one in its library's module. */
int app_main(void);

const void *FIPS_text_end(void) { return (const char *)0; }

int main(void) { return app_main(); }
