/* Included in the module. BOLT leaves a function alone if data follows it: this one, then, and not the marker. */
__asm__(".text\n.type before_spare_bytes, @function\nbefore_spare_bytes: ret\n.size before_spare_bytes, 1");
