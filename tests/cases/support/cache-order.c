/* The emulator's caches are first in, first out, with 4 and 8 ways, and have the sizes DATA and CODE. */
enum { DATA_WAY = DATA / 4, CODE_WAY = CODE / 8, TRIES = 5 };

static int value;
/* Flash that nothing has read yet, so that each load misses. */
static uintptr_t unread = 0x800000;

static uintptr_t new_lines(uintptr_t bus)
{
    unread += 0x20000;
    return bus + unread + address_of(code) % 0x10000;
}

static void write_next(void)
{
    request(DATA_SYNC, WRITE_BACK | INVALIDATE, address_of(code));
    write_code(value = value % 15 + 1);
}

/* The code's own line is used between the loads, which would save it if the oldest use counted. */
static int is_written_back_after(int loads, int stride)
{
    uintptr_t lines = new_lines(FLASH_AS_DATA);
    write_next();
    for (int i = 0; i < loads; i++) {
        (void)code[0];
        (void)REGISTER(lines + i * stride);
    }
    request(CODE_SYNC, INVALIDATE, address_of(code) + DISTANCE);
    return run_code() == value;
}

static int is_fetched_after(uintptr_t lines, int loads, int stride)
{
    write_next();
    request(DATA_SYNC, WRITE_BACK, address_of(code));
    for (int i = 0; i < loads; i++)
        (void)REGISTER(lines + i * stride);
    return run_code() == value;
}

/* A timer tick's work may evict the line too, but not in every try. */
static int can_be_held_after(int loads, int stride)
{
    for (int try = 0; try < TRIES; try++) {
        if (!is_written_back_after(loads, stride))
            return 1;
    }
    return 0;
}

int main(void)
{
    CHECK(is_written_back_after(4, DATA_WAY));
    CHECK(can_be_held_after(3, DATA_WAY));
    CHECK(can_be_held_after(4, DATA_WAY / 2));

    CHECK(!is_fetched_after(new_lines(FLASH_AS_CODE), 7, CODE_WAY));
    CHECK(!is_fetched_after(new_lines(FLASH_AS_CODE), 8, CODE_WAY / 2));
    uintptr_t lines = new_lines(FLASH_AS_CODE);
    CHECK(is_fetched_after(lines, 8, CODE_WAY));
    /* Now they are all hits, and a hit evicts nothing. */
    CHECK(!is_fetched_after(lines, 8, CODE_WAY));
    return passed();
}
