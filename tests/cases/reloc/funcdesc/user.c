int function(void);

void *user_pointer(void)
{
    return function;
}
