#include "check.h"

int main(void)
{
    CHECK(!dlopen("libneedy.so", RTLD_NOW));
    const char *message = dlerror();
    CHECK_CONTAINS(message, "libneedy.so: undefined symbol: ");
    CHECK_CONTAINS(message, "first_absent");
    CHECK_CONTAINS(message, "second_absent");
    CHECK_CONTAINS(message, "libbelow.so: undefined symbol: third_absent");

    CHECK(!dlopen("libmany.so", RTLD_NOW));
    message = dlerror();
    CHECK(strlen(message) > 600 && strlen(message) < 768);
    CHECK_CONTAINS(message + strlen(message) - 5, ", ...");
    return passed();
}
