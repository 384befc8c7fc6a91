int first_absent(void);
extern int second_absent;

int use(void)
{
    return first_absent() + second_absent;
}
