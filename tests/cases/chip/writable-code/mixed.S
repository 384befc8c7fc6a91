	.section .mixed, "awx"
	.byte	0
