const char constant[] __attribute__((aligned(65536))) = "aligned";

int value(void)
{
    const char *volatile text = constant;
    return (unsigned long)text % 65536 == 0 && text[0] == 'a';
}
