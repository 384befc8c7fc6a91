#include "check.h"

static int data;

static int function(void)
{
    return 9;
}

static __thread int *volatile to_data = &data;
static __thread const char *volatile to_text = "text";
static __thread int (*volatile to_own_function)(void) = function;
static __thread int (*volatile to_import)(const char *) = atoi;

int NAME(void)
{
    CHECK(to_data == &data);
    CHECK_EQUAL(strcmp(to_text, "text"), 0);
    return to_own_function() + to_import("30");
}
