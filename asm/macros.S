/* The files in this folder and the compiled Rust are assembled as one, starting here. Code reaches other code
 * and constants relative to itself, and the loader's data only through a11. */

/* Starts a function. */
	.macro	function name
	.text
	.literal_position
	.balign	4
	.type	\name, @function
\name:
	.endm

	.macro	end name
	.size	\name, . - \name
	.endm

	.macro	tail_call name
	j	\name
	.endm

/* Puts the address of the loader's data in a register, given its GOT. */
	.macro	state_address to, got=a11
	movi	\to, ldso_state@GOTOFF
	add	\to, \to, \got
	.endm

/* Loads the address of a label in the text. Destroys a0. */
	.macro	text_address to, label
	.literal .Loffset\@, \label - .Lhere\@
	l32r	\to, .Loffset\@
	_call0	ldso_return
.Lhere\@:
	add	\to, \to, a0
	.endm

/* Calling this leaves the caller's own address in a0. */
function ldso_return
	ret
end ldso_return
