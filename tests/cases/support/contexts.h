/* makecontext and swapcontext, which the project's libc is built without. Like uClibc-ng's, they keep the registers
 * where Linux's ucontext_t has them. A context's function must not return. */
#ifndef CONTEXTS_H
#define CONTEXTS_H

#include <stdint.h>
#include <sys/ucontext.h>

__attribute__((visibility("hidden"))) void swap_context(ucontext_t *from, const ucontext_t *to);
__asm__(".pushsection .text\n.balign 4\nswap_context:\n"
        "s32i a0, a2, 20\n"
        ".irp n, 1, 11, 12, 13, 14, 15\ns32i a\\n, a2, 52 + 4 * \\n\n.endr\n"
        "l32i a0, a3, 20\n"
        ".irp n, 1, 11, 12, 13, 14, 15\nl32i a\\n, a3, 52 + 4 * \\n\n.endr\n"
        "ret\n.popsection");

static inline void make_context(ucontext_t *context, void (*function)(void), void *stack, size_t size)
{
    const uintptr_t *volatile descriptor = (const uintptr_t *)function;
    context->uc_stack = (stack_t){ .ss_sp = stack, .ss_size = size };
    context->uc_mcontext.sc_pc = descriptor[0];
    context->uc_mcontext.sc_a[1] = ((uintptr_t)stack + size) & -16;
    context->uc_mcontext.sc_a[11] = descriptor[1];
}

#endif
