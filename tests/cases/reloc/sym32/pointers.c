#include "check.h"

static const char text[] = "read-only";
static int data[3] = { 5, 6, 7 };
static int bss[300];

static const char *volatile into_text = text + 5;
static int *volatile into_data = &data[2];
static int *volatile past_bss = bss + 300;

CONSTRUCTOR void check(void)
{
    CHECK_EQUAL(strcmp(into_text, "only"), 0);
    CHECK_EQUAL(*into_data, 7);
    CHECK_EQUAL(past_bss - bss, 300);
}
