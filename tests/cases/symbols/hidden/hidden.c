__attribute__((visibility("hidden"))) int value(void)
{
    return 1;
}
