/* What ld-xtensa-fdpic adds to uClibc-ng's <dlfcn.h>. The numbers are glibc's.
 *
 * The loader defines these functions, and libc does not. They are declared weak, so a program needs no link
 * flag; under another loader their addresses are null. */
#ifndef XTENSA_FDPIC_DLFCN_H
#define XTENSA_FDPIC_DLFCN_H

#include <dlfcn.h>

#if defined __UCLIBC__

#ifndef RTLD_DEEPBIND
#define RTLD_DEEPBIND 8
#endif

#define RTLD_DI_LMID 1      /* long *: always 0 */
#define RTLD_DI_LINKMAP 2   /* struct link_map ** */
#define RTLD_DI_ORIGIN 6    /* char[PATH_MAX]: the object's folder */
#define RTLD_DI_TLS_MODID 9 /* size_t *: 0 without TLS */
#define RTLD_DI_TLS_DATA 10 /* void **: this thread's block, or null if it has none yet */
#define RTLD_DI_PHDR 11     /* const Elf32_Phdr **; dlinfo returns their number */

#ifdef __cplusplus
extern "C" {
#endif

void *dlvsym(void *handle, const char *symbol, const char *version) __attribute__((weak));
int dlinfo(void *handle, int request, void *result) __attribute__((weak));

#ifdef __cplusplus
}
#endif

#endif
#endif
