/* The two loops that every symbol lookup spends most on. LLVM has no funnel shift here, and cannot jump into a loop.
 * Both load only whole words that hold some of the name. src/platform.rs says what they compute. */

/* a2: a name. Returns its GNU hash in a2, and its length in a3. */
function ldso_hash_name
	mov	a3, a2
	extui	a5, a2, 0, 2
	sub	a6, a2, a5
	l32i	a7, a6, 0
	movi	a2, 5381
	movi	a4, 33
	beqi	a5, 1, 1f
	beqi	a5, 2, 2f
	bnez	a5, 3f
0:	extui	a8, a7, 0, 8
	beqz	a8, 4f
	mull	a2, a2, a4
	add	a2, a2, a8
1:	extui	a8, a7, 8, 8
	beqz	a8, 5f
	mull	a2, a2, a4
	add	a2, a2, a8
2:	extui	a8, a7, 16, 8
	beqz	a8, 6f
	mull	a2, a2, a4
	add	a2, a2, a8
3:	extui	a8, a7, 24, 8
	beqz	a8, 7f
	mull	a2, a2, a4
	add	a2, a2, a8
	addi	a6, a6, 4
	l32i	a7, a6, 0
	j	0b
7:	addi	a6, a6, 1
6:	addi	a6, a6, 1
5:	addi	a6, a6, 1
4:	sub	a3, a6, a3
	ret
end ldso_hash_name

/* Returns 0 if the a4 bytes at a2 and at a3 are the same. It takes the words of one as they lie, and shifts the
 * other's to match. The first is the one that starts earlier in its word. */
function ldso_difference
	extui	a5, a2, 0, 2
	extui	a6, a3, 0, 2
	bgeu	a6, a5, 1f
	mov	a7, a2
	mov	a2, a3
	mov	a3, a7
1:	movi	a11, -4
	addi	a4, a4, -1
	add	a9, a2, a4		/* The first's last byte. */
	add	a10, a3, a4
	and	a10, a10, a11		/* The second's last word. */
	ssa8b	a2
	movi	a8, -1
	sll	a8, a8			/* The bytes of this word that count. */
	sub	a5, a3, a2
	ssa8l	a5
	and	a4, a2, a11
	and	a3, a3, a11
	and	a11, a9, a11
	l32i	a6, a3, 0
2:	addi	a3, a3, 4
	minu	a3, a3, a10
	l32i	a7, a3, 0
	src	a6, a7, a6
	l32i	a2, a4, 0
	xor	a2, a2, a6
	and	a2, a2, a8
	beq	a4, a11, 3f
	addi	a4, a4, 4
	mov	a6, a7
	movi	a8, -1
	beqz	a2, 2b
	ret
3:	movi	a8, 3
	xor	a9, a9, a8
	ssa8b	a9
	sll	a2, a2
	ret
end ldso_difference
