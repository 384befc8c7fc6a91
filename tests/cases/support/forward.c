/* A library whose "int NAME(void)" returns what TARGET, defined elsewhere, returns. */
#ifndef NAME
#define NAME forward
#endif
#ifndef TARGET
#define TARGET value
#endif

int TARGET(void);

int NAME(void)
{
    return TARGET();
}
