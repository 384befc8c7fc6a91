/* The program whose start is measured. With an argument it says that it is there, and waits. */
#include <unistd.h>

int FIRST_CALL(char *text);

int main(int argc, char **argv)
{
    (void)argv;
    if (argc > 1) {
        write(1, "", 1);
        pause();
    }
#ifdef EXPECTED
    return FIRST_CALL("1") != EXPECTED;
#else
    return 0;
#endif
}
