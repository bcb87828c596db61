/* Has the loader bind the library as it does by default, which is lazily. */
int app_main(void);

int main(void) { return app_main(); }
