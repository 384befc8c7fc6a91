#include "buses.h"
#include "shapes.h"

#include <typeinfo>

static void check(const char *library, bool has_moved)
{
    try {
        ((void (*)())must_find(must_open(library, RTLD_NOW), "throw_circle"))();
    } catch (const Shape &shape) {
        CHECK(typeid(shape) == typeid(Circle) && typeid(shape) != typeid(Shape));
        CHECK_EQUAL(is_on_data_bus(dynamic_cast<const Circle &>(shape).name), has_moved);
        return;
    }
    FAIL("%s threw nothing", library);
}

int main()
{
    check("./libmoved.so", true);
    check("./libbare.so", false);
    return passed();
}
