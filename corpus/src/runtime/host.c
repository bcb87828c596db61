/* Loads a corpus library with the system's own loader and runs it. */
#include <stdio.h>
#ifdef _WIN32
#include <windows.h>
#define open_library(path) LoadLibraryA(path)
#define find_symbol GetProcAddress
#else
#include <dlfcn.h>
#define open_library(path) dlopen(path, RTLD_NOW)
#define find_symbol dlsym
#endif

int main(int count, char **arguments) {
  void *library = count == 2 ? open_library(arguments[1]) : NULL;
  int (*app_main)(void) = library ? (int (*)(void))find_symbol(library, "app_main") : NULL;
  if (app_main) return app_main();
  fputs("cannot load the library\n", stderr);
  return 125;
}
