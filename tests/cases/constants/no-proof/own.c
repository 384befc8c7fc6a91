/* NAME() returns its string, if it has one, by way of a hidden function in a section of its own. */
#ifdef TABLE
__attribute__((section("own_table"), used)) static const char table[] = "a second section of constants";
#endif

__attribute__((section("own_code"), noipa)) static const char *hidden(void)
{
#ifdef STRING
    return "a constant";
#else
    return 0;
#endif
}

const char *NAME(void)
{
    const char *(*volatile pointer)(void) = hidden;
    return pointer();
}
