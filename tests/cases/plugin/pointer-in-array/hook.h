#include "check.h"

#define HOOK(array, function) __attribute__((used, section(array))) static void (*function##_entry)(void) = function
