#include <stdio.h>

void first(void)
{
    puts("DT_INIT");
}

__attribute__((constructor(102))) static void init_102(void)
{
    puts("init 102");
}

__attribute__((constructor(101))) static void init_101(void)
{
    puts("init 101");
}

__attribute__((destructor(101))) static void fini_101(void)
{
    puts("fini 101");
}

__attribute__((destructor(102))) static void fini_102(void)
{
    puts("fini 102");
}

void last(void)
{
    puts("DT_FINI");
}
