static __thread volatile int depth __attribute__((aligned(ALIGNMENT))) = 3;
static __thread volatile int width = 40;

int NAME(void)
{
    return depth++ * width++;
}
