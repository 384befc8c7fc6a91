/* The loader's data: the variables that it exports, then its state. src/abi.rs asserts the same offsets. */

	.global	STATE_SIZE
	.hidden	STATE_SIZE
	.set	STATE_SIZE, 3072
	.set	UNUSED_OFFSET, 52

	.bss
	.balign	8
ldso_state:
	.space	STATE_SIZE

	.macro	variable name, offset, size=4
	.global	\name
	.type	\name, @object
	.set	\name, ldso_state + \offset
	.size	\name, \size
	.endm

	variable _dl_pagesize, 0
	variable __libc_stack_end, 4
	variable _dl_secure, 8
	variable _dl_auxv_start, 12
	variable _dl_error_catch_tsd, 16
	variable _dl_init_static_tls, 20
	variable __stack_chk_guard, 24
	variable _dl_debug_addr, 28
	variable _r_debug, 32, 20
	variable _dl_auxvt, 56, 320

/* Only libc's own dl functions use these, and those are replaced. They all read as 0. */
	.irp	name, _dl_debug, _dl_debug_file, _dl_errno, _dl_error_number, _dl_free_function, _dl_handles
	variable \name, UNUSED_OFFSET
	.endr
	.irp	name, _dl_loaded_modules, _dl_malloc_function, _dl_symbol_tables, _dl_tls_dtv_slotinfo_list
	variable \name, UNUSED_OFFSET
	.endr
	.irp	name, _dl_tls_generation, _dl_tls_max_dtv_idx, _dl_tls_static_nelem, _dl_tls_static_used
	variable \name, UNUSED_OFFSET
	.endr

/* These have 64 bits. Their upper half is the type in _dl_auxvt's AT_NULL entry, which is 0 too. */
	variable _dl_load_adds, UNUSED_OFFSET, 8
	variable _dl_load_subs, UNUSED_OFFSET, 8

/* A libc with vDSO support makes the system call when these are null. Xtensa has no vDSO. */
	.irp	name, _dl__vdso_clock_gettime, _dl__vdso_clock_gettime64, _dl__vdso_gettimeofday
	variable \name, UNUSED_OFFSET
	.endr
