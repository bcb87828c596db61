/* A DLL that supplies a variable. */
__declspec(dllexport) int cpu_features = 1;
