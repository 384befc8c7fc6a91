__thread int exported = 5;
static __thread int first = 30;
static __thread int second = 400;

int add_to_all(int more)
{
    exported += more;
    first += more;
    second += more;
    return exported + first + second;
}
