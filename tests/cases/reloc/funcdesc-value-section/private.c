static volatile int state = 40;

static int first(void)
{
    return state;
}

static int second(void)
{
    return state / 20;
}

static int (*volatile functions[])(void) = { first, second };

int value(void)
{
    return functions[0]() + functions[1]();
}
