/* Enough calls between two libraries for the loader to defer them. With DEFINE, this is the library that is
 * called; with WITHOUT_LAST, it lacks the last ten functions. */
#define TEN(each, tens) \
    each(tens##0) each(tens##1) each(tens##2) each(tens##3) each(tens##4) \
    each(tens##5) each(tens##6) each(tens##7) each(tens##8) each(tens##9)
#define MOST(each) \
    TEN(each, 10) TEN(each, 11) TEN(each, 12) TEN(each, 13) TEN(each, 14) TEN(each, 15) TEN(each, 16) \
    TEN(each, 17) TEN(each, 18) TEN(each, 19) TEN(each, 20) TEN(each, 21) TEN(each, 22) TEN(each, 23)
#define ALL(each) MOST(each) TEN(each, 24)

#ifdef DEFINE

/* Read through the GOT, so that a call with the wrong one gives the wrong answer. */
static volatile int base = 1000;

#define FUNCTION(n) \
    int function_##n(int a, int b, int c, int d, int e, int f, int g) \
    { \
        return base + n + (a != 1 || b != 2 || c != 3 || d != 4 || e != 5 || f != 6 || g != 7) * 1000; \
    }
#ifdef WITHOUT_LAST
MOST(FUNCTION)
#else
ALL(FUNCTION)
#endif

#else

#define DECLARE(n) int function_##n(int, int, int, int, int, int, int);
ALL(DECLARE)

/* Returns 1000 + number, for a number from 100 to 249. */
int call_function(int number)
{
#define CASE(n) case n: return function_##n(1, 2, 3, 4, 5, 6, 7);
    switch (number) {
        ALL(CASE)
    }
    return 0;
}

#endif
