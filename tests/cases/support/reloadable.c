/* One version of a reloadable library. Every result shows which version gave it. */
#ifndef VERSION
#define VERSION 1
#endif

int version = VERSION;
static __thread int calls;

int scale(int number)
{
    calls++;
    return number * version;
}

#ifndef WITHOUT_CALL_BACK
int call_back(int (*callback)(void))
{
    int result = callback();
    return result + version;
}
#endif

#ifdef BALLAST
char ballast[BALLAST];
#endif
