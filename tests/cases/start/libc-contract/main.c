#include "check.h"

#include <sys/auxv.h>

extern const char *early_variable;
extern long early_page_size;
extern void *__libc_stack_end;

int main(int argc, char **argv)
{
    CHECK_CONTAINS(early_variable, "yes");
    CHECK_EQUAL(early_page_size, 4096);
    CHECK_EQUAL(getauxval(AT_PAGESZ), 4096);
    CHECK(getauxval(AT_PHNUM) > 2);
    CHECK_CONTAINS((const char *)getauxval(AT_EXECFN), "./main");
    CHECK_EQUAL(__libc_stack_end, argv - 1);
    CHECK_EQUAL(*(int *)__libc_stack_end, argc);
    return passed();
}
