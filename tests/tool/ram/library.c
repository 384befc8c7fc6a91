static STORAGE char data[BYTES];

char *own_data(void)
{
    return data;
}
