/* Code that other objects reach through descriptors that the loader filled. All of it is an ordinary call0
 * callee, runs in signal handlers, and so takes no lock. */

/* TLSDESC resolvers: a2 points at {resolver, argument}, and becomes the variable's address. */
function ldso_static_tls
	l32i	a2, a2, 4
	rur.threadptr a3
	add	a2, a2, a3
	ret
end ldso_static_tls

/* The argument is offset << 10 | slot. The TCB's second word points at the thread's first group of slots,
 * {next group, 8 blocks}: see src/tls/slots.rs. */
function ldso_dynamic_tls
	l32i	a2, a2, 4
	rur.threadptr a3
	l32i	a3, a3, 4
	extui	a4, a2, 0, 10
	bgeui	a4, 8, 2f
1:	addx4	a4, a4, a3
	l32i	a4, a4, 4
	srli	a2, a2, 10
	add	a2, a2, a4
	ret
2:	l32i	a3, a3, 0
	addi	a4, a4, -8
	bgeui	a4, 8, 2b
	j	1b
end ldso_dynamic_tls

function ldso_absent_tls
	l32i	a2, a2, 4
	ret
end ldso_absent_tls

/* The entry of every deferred descriptor: see src/link/lazy.rs. a11 is the real descriptor, or is odd if
 * there is none yet. The callee gets the caller's arguments, stack and return address untouched. */
function ldso_deferred
	bbsi.l	a11, 0, 1f
	l32i	a8, a11, 0
	l32i	a11, a11, 4
	jx	a8
1:	addi	sp, sp, -32
	s32i	a0, sp, 0
	s32i	a2, sp, 4
	s32i	a3, sp, 8
	s32i	a4, sp, 12
	s32i	a5, sp, 16
	s32i	a6, sp, 20
	s32i	a7, sp, 24
	s32i	a10, sp, 28
	mov	a2, a11
	call0	ldso_bind_deferred
	mov	a8, a2
	mov	a11, a3
	l32i	a0, sp, 0
	l32i	a2, sp, 4
	l32i	a3, sp, 8
	l32i	a4, sp, 12
	l32i	a5, sp, 16
	l32i	a6, sp, 20
	l32i	a7, sp, 24
	l32i	a10, sp, 28
	addi	sp, sp, 32
	jx	a8
end ldso_deferred
