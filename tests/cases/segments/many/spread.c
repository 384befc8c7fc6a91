#define IN(name) __attribute__((section(name)))

IN(".second") int ones = 1;
IN(".third") int tens = 20;
IN(".constants") const int hundreds = 300;
IN(".fourth") int thousands = 4000;
IN(".fourth") const int *parts[] = { &ones, &tens, &hundreds, &thousands };

int value(void)
{
    return *parts[0] + *parts[1] + *parts[2] + *parts[3];
}
