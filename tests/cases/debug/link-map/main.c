#include "guest.h"

int value(void);

int main(void)
{
    struct module *program = MODULE_OF(main);
    struct module *library = MODULE_OF(value);
    CHECK(!program->previous);
    CHECK(program->next == library);
    CHECK(library->next == MODULE_OF(puts));
    CHECK(program->dynamic == _DYNAMIC);
    CHECK(program->got == DESCRIPTOR(main)->got);

    CHECK(library->name[0] == '/');
    CHECK_CONTAINS(library->name, "/libvalue.so");
    CHECK(library->got == DESCRIPTOR(value)->got);
    CHECK_EQUAL(segment_of(library->map, DESCRIPTOR(value)->entry), 0);
    CHECK_EQUAL(segment_of(library->map, (uintptr_t)library->dynamic), 1);

    for (struct module *module = program; module->next; module = module->next)
        CHECK(module->next->previous == module);
    return passed();
}
