/* A library of one function: "int NAME(void)", which returns VALUE. */
#ifndef NAME
#define NAME value
#endif
#ifndef VALUE
#define VALUE 1
#endif

int NAME(void)
{
    return VALUE;
}
