/* There is no code, so the GOT has no entries, and this follows its reserved words. */
	.data
	.align	4
	.global	table
	.type	table, @object
table:
#ifdef POINTER
	.word	.Lanswer
#else
	.word	0
#endif
	.word	.Lanswer
	.size	table, . - table

	.section .rodata
	.align	4
.Lanswer:
	.word	42
