/* What Rust cannot say. crates/ldso/src/machine.rs has the signatures. */

/* The kernel takes the number in a2 and arguments in a6, a3, a4, a5, a8, a9, and changes only a2. */
function ldso_syscall3
	mov	a6, a5
	syscall
	ret
end ldso_syscall3

function ldso_syscall6
	l32i	a8, a7, 0
	l32i	a9, a7, 4
	syscall
	ret
end ldso_syscall6

/* Calls the code in a5 with the GOT in a6, and three arguments. */
function ldso_call
	mov	a11, a6
	jx	a5
end ldso_call

function ldso_thread_pointer
	rur.threadptr a2
	ret
end ldso_thread_pointer

function ldso_set_thread_pointer
	wur.threadptr a2
	ret
end ldso_set_thread_pointer
