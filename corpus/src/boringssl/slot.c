/* The shared form's slot, outside the module. SLOT_BYTES is the placeholder or a digest. */
#ifdef __ELF__
__attribute__((visibility("hidden")))
#endif
const unsigned char BORINGSSL_bcm_text_hash[] = {SLOT_BYTES};
