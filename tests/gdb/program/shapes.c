#include "shapes.h"

#include <stdlib.h>
#include <string.h>

int areas_measured = 40;
static const char *unit_name = "metre";
__thread int last_area = -1;

int area(int width, int height)
{
    int scaled = scale(width);
    areas_measured += strlen(unit_name) - 4;
    last_area = scaled * height;
    return last_area;
}

void sort_lengths(int *lengths, int count, int (*compare)(const void *, const void *))
{
    qsort(lengths, count, sizeof *lengths, compare);
    unit_name = "sorted";
}
