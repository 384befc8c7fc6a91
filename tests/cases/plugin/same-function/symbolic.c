void handler(void)
{
}

void *own_handler(void)
{
    return handler;
}
