static __thread int initialised = 100;
static __thread short small = 20;
static __thread int zeroed;

int NAME(void)
{
    return ++initialised + ++small + ++zeroed;
}
