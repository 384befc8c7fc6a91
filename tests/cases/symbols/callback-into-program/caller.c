int in_program(void);

static int (*volatile by_pointer)(void) = in_program;

int call_three_ways(int (*given)(void))
{
    return in_program() + by_pointer() + given();
}
