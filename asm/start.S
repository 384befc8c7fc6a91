/* The entry point.
 *
 * In:  sp at argc, a4 the program's load map, a5 the loader's (0 when the loader is the program), a6 PT_DYNAMIC.
 * Out: to the program with the same sp and a6, a4 its load map, a5 the finaliser, a11 its GOT and a0 zero.
 *      a2 and a12 to a15 are as crt1 has them after its own relocation, for an entry past that:
 *      see src/libc/uclibc/crt1.rs. */

	.global	_start
function _start
	mov	a12, a4
	mov	a13, a5
	mov	a14, a6

	/* The list is in the text, at a distance from here that only the linker knows. */
	text_address a5, .Lfixup_bounds
	l32i	a3, a5, 0
	l32i	a4, a5, 4
	add	a3, a3, a5
	addi	a5, a5, 4
	add	a4, a4, a5
	mov	a2, a12
	movnez	a2, a13, a13
	call0	ldso_relocate_self

	mov	a11, a2
	state_address a2
	mov	a3, sp
	mov	a4, a12
	mov	a5, a13
	addi	sp, sp, -16
	mov	a6, sp
	call0	ldso_start

	l32i	a8, sp, 0
	l32i	a4, sp, 4
	l32i	a5, sp, 8
	l32i	a11, sp, 12
	addi	sp, sp, 16
	mov	a6, a14
	mov	a2, a11
	mov	a12, a4
	mov	a13, a5
	l32i	a15, a4, 4
	l32i	a0, a4, 8
	sub	a15, a15, a0
	movi	a0, 0
	jx	a8
end _start

	.balign	4
.Lfixup_bounds:
	.long	ldso_fixups@pcrel
	.long	ldso_fixups_end@pcrel
