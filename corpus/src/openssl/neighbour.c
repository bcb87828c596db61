/* A DLL with no module, which only takes up addresses. */
__declspec(dllexport) int neighbour(void) { return 0; }
