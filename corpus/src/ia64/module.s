// The outline of a native module: each end is the bundle that reads ip. Nothing here can run it.
	.macro	edge name
	.text
	.align	16
	.proc	instruction_pointer_\name
instruction_pointer_\name:
	{ .mmi; nop.m 0; nop.m 0; nop.i 0;; }
	{ .mib; nop.m 0; mov r8 = ip; br.ret.sptk.many b0;; }
	.endp
	.global	FIPS_text_\name
	.proc	FIPS_text_\name
FIPS_text_\name:
	{ .mib; nop.m 0; nop.i 0; br.sptk.many instruction_pointer_\name;; }
	.endp
	.endm

	edge	start
	.global	FIPS_incore_fingerprint
	.proc	FIPS_incore_fingerprint
FIPS_incore_fingerprint:
	addl	r14 = @gprel(FIPS_signature), gp
	movl	r8 = 0x67452301efcdab89
	br.ret.sptk.many b0
	.endp
	edge	end

	.section .rodata
	.align	16
	.global	FIPS_rodata_start, FIPS_rodata_end
FIPS_rodata_start:
	data4	0x46495053, 0x5f726f64, 0x6174615f, 0x73746172
FIPS_hmac_key:
	stringz	"etaonrishdlcupfm"
	stringz	"spare bytes among hashed constants"
	.align	16
FIPS_rodata_end:
	data4	0x46495053, 0x5f726f64, 0x6174615f, 0x656e645b
FINGERPRINT_ascii_value:
	stringz	"?have to make sure this string is unique"

	.data
	.global	FIPS_signature
	.hidden	FIPS_signature
FIPS_signature:
	data1	0, 0xff
	.skip	18
