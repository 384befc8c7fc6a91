/* What the server's Rust cannot say. src/entry.rs and src/machine.rs have the signatures. */

	.global	_start
function _start
	mov	a2, sp
	j	server_start
end _start

/* clone(flags). The child shares this stack, so it touches nothing: it spins until the server moves it. */
function server_clone
	mov	a6, a2
	movi	a2, 116
	movi	a3, 0
server_syscall_instruction:
	syscall
1:	beqz	a2, 1b
	ret
end server_clone

/* A signal handler. Its descriptor has the word for the signal's number in the place of a GOT. */
function server_note_signal
	s32i	a2, a11, 0
	ret
end server_note_signal

function server_return_from_signal
	movi	a2, 225
	syscall
	ret
end server_return_from_signal
