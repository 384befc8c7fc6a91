/* The functions that the loader exports. Each is called through a descriptor, so a11 is the loader's GOT; it
 * adds what Rust cannot find for itself after the C arguments, and jumps to crates/ldso/src/entry.rs. */

	.macro	stub name, rust, state, caller
function \name
	.ifnb	\state
	state_address \state
	.endif
	.ifnb	\caller
	mov	\caller, a0
	.endif
	j	\rust
end \name
	.endm

	.macro	export name, rust, state, caller
	.global	\name
	stub	\name, \rust, \state, \caller
	.endm

	export	dlopen, ldso_dlopen, a4, a5
	export	dlclose, ldso_dlclose, a3
	export	dlvsym, ldso_dlvsym, a5, a6
	export	dlerror, ldso_dlerror, a2
	export	dladdr, ldso_dladdr, a4, a5
	export	dlinfo, ldso_dlinfo, a5
	export	dl_iterate_phdr, ldso_dl_iterate_phdr, a4

	export	hotreload_register, ldso_hotreload_register, a4
	export	hotreload_unregister, ldso_hotreload_unregister, a3, a4
	export	hotreload_load, ldso_hotreload_load, a4, a5
	export	hotreload_load_fd, ldso_hotreload_load_fd, a4, a5
	export	hotreload_load_buffer, ldso_hotreload_load_buffer, a5, a6
	export	hotreload_enter, ldso_hotreload_enter
	export	hotreload_leave, ldso_hotreload_leave

/* The loader binds an opened library's __cxa_thread_atexit and __cxa_atexit to these: see src/dl/handlers.rs. */
	export	_dl_thread_atexit, ldso_thread_atexit, a5, a6
	export	_dl_atexit, ldso_atexit, a5, a6
	export	_dl_run_handler, ldso_run_handler, a3

	export	_dl_app_init_array, ldso_initialise_program, a2
	export	_dl_app_fini_array, ldso_finalise_program, a2
	export	_dl_get_tls_static_info, ldso_static_tls_info, a4
	export	_dl_allocate_tls, ldso_allocate_tls, a3
	export	_dl_allocate_tls_init, ldso_allocate_tls, a3
	export	_dl_deallocate_tls, ldso_deallocate_tls, a3
	export	__tls_get_addr, ldso_tls_address, a3

	stub	ldso_finaliser, ldso_finalise, a2

	.global	dlsym
function dlsym
	movi	a4, 0
	j	dlvsym
end dlsym

/* A debugger's breakpoint goes here. It is as long as the longest breakpoint instruction. */
	.global	_dl_debug_state
function _dl_debug_state
ldso_debug_state:
	_ret
end _dl_debug_state

/* The first value of _dl_error_catch_tsd: libc calls it, and reads the word that it returns. */
function ldso_error_slot
	state_address a2
	addi	a2, a2, UNUSED_OFFSET
	ret
end ldso_error_slot

/* Stock's internals, which only libc's own dl functions call. Those are replaced, so a call means a program
 * that reaches inside the loader: it ends with a message. */
	.macro	unexpected name
	.global	\name
function \name
	call0	ldso_unexpected_call
end \name
	.endm

/* The return address tells which function it was. */
function ldso_unexpected_call
	addi	a2, a0, -1
	state_address a3
	j	ldso_unexpected
end ldso_unexpected_call

	unexpected _dl_add_to_slotinfo
	unexpected _dl_allocate_static_tls
	unexpected _dl_calloc
	unexpected _dl_dprintf
	unexpected _dl_find_hash
	unexpected _dl_fixup
	unexpected _dl_free
	unexpected _dl_getenv
	unexpected _dl_load_shared_library
	unexpected _dl_lookup_hash
	unexpected _dl_malloc
	unexpected _dl_map_cache
	unexpected _dl_protect_relro
	unexpected _dl_run_fini_array
	unexpected _dl_run_init_array
	unexpected _dl_strdup
	unexpected _dl_tls_get_addr_soft
	unexpected _dl_unmap_cache
	unexpected _dl_update_slotinfo
