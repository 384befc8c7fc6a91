static __thread volatile int array[16];

int fill(void)
{
    int sum = 0;
    for (int i = 0; i < 16; i++) {
        sum |= array[i];
        array[i] = -1;
    }
    return sum;
}
