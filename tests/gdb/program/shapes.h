#ifndef SHAPES_H
#define SHAPES_H

int scale(int length);
int area(int width, int height);
void sort_lengths(int *lengths, int count, int (*compare)(const void *, const void *));

#endif
