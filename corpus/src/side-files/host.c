/* Loads a library and calls its check: host LIBRARY FUNCTION. */
#include <dlfcn.h>

int main(int argc, char **argv) {
  void *library = argc == 3 ? dlopen(argv[1], RTLD_NOW) : 0;
  int (*check)(void) = library ? (int (*)(void))dlsym(library, argv[2]) : 0;
  return check ? !check() : 2;
}
