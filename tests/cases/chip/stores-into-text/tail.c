__asm__(".section .zeros, \"a\", @nobits\n.global zeros\nzeros: .space 3000\n.previous");
extern const char zeros[3000];

int value(void)
{
    int all = 0;
    for (int i = 0; i < 3000; i++)
        all |= zeros[i];
    return all == 0;
}
