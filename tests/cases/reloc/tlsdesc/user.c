extern __thread int counter;
static __thread volatile int first = 20;
static __thread volatile int second = 400;

int next(void);

int value(void)
{
    next();
    return counter + first + second;
}
