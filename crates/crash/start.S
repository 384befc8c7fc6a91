/* What the crash library's Rust cannot say. src/entry.rs has the signatures. */

	.bss
	.balign	16
crash_state:
	.space	12288

/* The loader calls this before any constructor but libc's. */
	.global	_init
function _init
	movi	a2, crash_state@GOTOFF
	add	a2, a2, a11
	mov	a3, a11
	mov	a4, sp
	j	crash_install
end _init

/* Its descriptor has the state in the place of a GOT. */
function crash_handler
	mov	a5, a11
	j	crash_receive
end crash_handler

/* Goes on with the same first three arguments, on the stack that ends at the fourth. */
function crash_change_stack
	mov	sp, a5
	j	crash_report
end crash_change_stack
