/* Loads a corpus library with the system's own loader and runs it. Any libraries before it are only loaded. */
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
  void *library = NULL;
  for (int i = 1; i < count; i++)
    if (!(library = open_library(arguments[i]))) break;
  int (*app_main)(void) = library ? (int (*)(void))find_symbol(library, "app_main") : NULL;
  if (app_main) return app_main();
  fputs("cannot load the library\n", stderr);
  return 125;
}
