static volatile int state = 7;

int function(void)
{
    return state;
}

int alias(void) __attribute__((alias("function")));

int (*owner_pointer)(void) = function;
