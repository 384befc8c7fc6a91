int table[4] = { 10, 20, 30, 40 };
const char greeting[] = "hello";

int first_entry(void)
{
    return table[0];
}
