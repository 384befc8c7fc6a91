/* So many names that its SysV hash table takes more than a page. */
#define ONE(name) const char name = 1;
#define FOUR(name) ONE(name##0) ONE(name##1) ONE(name##2) ONE(name##3)
#define SIXTEEN(name) FOUR(name##0) FOUR(name##1) FOUR(name##2) FOUR(name##3)
#define MANY(name) SIXTEEN(name##0) SIXTEEN(name##1) SIXTEEN(name##2) SIXTEEN(name##3)
#define MORE(name) MANY(name##0) MANY(name##1) MANY(name##2) MANY(name##3)
MORE(a) MORE(b) MORE(c) MORE(d)

int answer(void)
{
    return ANSWER;
}
