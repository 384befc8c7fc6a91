#include "buses.h"

enum { TABLE_SIZE = 16 };

/* One module's pointers to its own constants and code. */
struct views {
    const char *in_data, *past_end, *literal;
    const char *(*from_code)(void);
    int (*jump)(int);
};

#define DEFINE_VIEWS(name, table)                                             \
    const char table[TABLE_SIZE] = "0123456789abcde";                         \
    static const char *from_code(void)                                        \
    {                                                                         \
        return table;                                                         \
    }                                                                         \
    static int jump(int index)                                                \
    {                                                                         \
        static void *volatile labels[] = { &&first, &&second };               \
        switch (index) {                                                      \
        case 2: return getpid() < 0;                                          \
        case 3: return atoi("30");                                            \
        case 4: return atoi("4") * 10;                                        \
        case 5: return atoi("49") + 1;                                        \
        case 6: return atoi("62") - 2;                                        \
        case 7: return atoi("140") / 2;                                       \
        }                                                                     \
        goto *labels[index];                                                  \
    first:                                                                    \
        return 100;                                                           \
    second:                                                                   \
        return 101;                                                           \
    }                                                                         \
    struct views name = { table, table + TABLE_SIZE, "literal", from_code, jump }
