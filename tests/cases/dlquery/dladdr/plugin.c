int table[10] = { 1 };
const char text[] = "constant";

__attribute__((noinline)) void *caller_address(void)
{
    return __builtin_return_address(0);
}

void *inside_code(void)
{
    void *volatile address = caller_address();
    return address;
}
