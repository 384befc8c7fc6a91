/* Hot reload: replace a library while the program runs. docs/api.md is the reference.
 *
 * The loader defines these functions. They are declared weak, so a program needs no link flag; under another
 * loader hotreload_is_available() is false, and they must not be called.
 *
 * The rule for callers: read a slot, and use what it points to, only between hotreload_enter and
 * hotreload_leave. Keep no pointer into the library past the leave. */
#ifndef XTENSA_FDPIC_HOTRELOAD_H
#define XTENSA_FDPIC_HOTRELOAD_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define HOTRELOAD_WEAK __attribute__((weak))

struct hotreload_module;

/* A function or a variable of the library, and the program's pointer that is to hold its address. */
struct hotreload_symbol {
    const char *name;
    void **slot;
};

/* An entry for a table: HOTRELOAD_SYMBOL("step", step) fills the pointer variable step. */
#define HOTRELOAD_SYMBOL(name, pointer) {(name), (void **)&(pointer)}

/* Copies the table; the names and the slots must outlive the module. Returns null on failure. */
struct hotreload_module *hotreload_register(const struct hotreload_symbol *symbols, size_t count) HOTRELOAD_WEAK;

/* Each loads the first version or replaces the current one, and fills every slot or none. They return 0, or -1
 * with the reason in dlerror(). The descriptor and the buffer stay the caller's, and are not needed afterwards. */
int hotreload_load(struct hotreload_module *module, const char *path) HOTRELOAD_WEAK;
int hotreload_load_fd(struct hotreload_module *module, int fd) HOTRELOAD_WEAK;
int hotreload_load_buffer(struct hotreload_module *module, const void *data, size_t size) HOTRELOAD_WEAK;

/* Sets every slot to null, unloads the library and frees the module, which no thread may use from then on. */
int hotreload_unregister(struct hotreload_module *module) HOTRELOAD_WEAK;

/* Between these, the slots do not change and the library stays. They nest. */
void hotreload_enter(struct hotreload_module *module) HOTRELOAD_WEAK;
void hotreload_leave(struct hotreload_module *module) HOTRELOAD_WEAK;

/* A library may define these. While no caller is inside, the old version's save is called, and its result is
 * given to the new version's restore; the first version gets null. Both versions are mapped then, so the result
 * may point into the old one's data. If restore returns non-zero, the old version goes on. */
void *hotreload_save(void);
int hotreload_restore(void *state);

static inline int hotreload_is_available(void)
{
    return hotreload_register != 0;
}

#undef HOTRELOAD_WEAK

#ifdef __cplusplus
}
#endif

#endif
