/* Compiled twice, so that only the linker knows how many records there are. */
struct record {
    int fields[3];
};

static const struct record table[COUNT] __attribute__((used, section("records"))) = {{{1}}};
