#include "check.h"

static const char *const imports[] = {
    "__libc_stack_end", "__stack_chk_guard", "__tls_get_addr", "_dl__vdso_clock_gettime",
    "_dl__vdso_clock_gettime64", "_dl__vdso_gettimeofday", "_dl_add_to_slotinfo", "_dl_allocate_static_tls",
    "_dl_allocate_tls", "_dl_allocate_tls_init", "_dl_app_fini_array", "_dl_app_init_array", "_dl_auxv_start",
    "_dl_auxvt", "_dl_calloc", "_dl_deallocate_tls", "_dl_debug", "_dl_debug_addr", "_dl_debug_file", "_dl_dprintf",
    "_dl_errno", "_dl_error_catch_tsd", "_dl_error_number", "_dl_find_hash", "_dl_fixup", "_dl_free",
    "_dl_free_function", "_dl_get_tls_static_info", "_dl_getenv", "_dl_handles", "_dl_init_static_tls",
    "_dl_load_adds", "_dl_load_shared_library", "_dl_load_subs", "_dl_loaded_modules", "_dl_lookup_hash",
    "_dl_malloc", "_dl_malloc_function", "_dl_map_cache", "_dl_pagesize", "_dl_protect_relro", "_dl_run_fini_array",
    "_dl_run_init_array", "_dl_secure", "_dl_strdup", "_dl_symbol_tables", "_dl_tls_dtv_slotinfo_list",
    "_dl_tls_generation", "_dl_tls_get_addr_soft", "_dl_tls_max_dtv_idx", "_dl_tls_static_nelem",
    "_dl_tls_static_used", "_dl_unmap_cache", "_dl_update_slotinfo",
};

int main(void)
{
    for (size_t i = 0; i < sizeof imports / sizeof *imports; i++)
        must_find(RTLD_DEFAULT, imports[i]);
    return passed();
}
