int main(void)
{
    write_code(1);
    request(DATA_SYNC, WRITE_BACK, address_of(code));
    request(CODE_SYNC, INVALIDATE, address_of(code) + DISTANCE);
    CHECK_EQUAL(run_code(), 1);

    write_code(2);
    CHECK_EQUAL(run_code(), 1);
    request(DATA_SYNC, WRITE_BACK, address_of(code));
    CHECK_EQUAL(run_code(), 1);
    request(CODE_SYNC, INVALIDATE, address_of(code) + DISTANCE);
    CHECK_EQUAL(run_code(), 2);

    /* Unless a timer tick's work evicts the line first, which it does not do three times running. */
    int was_held = 0;
    for (int value = 3; value <= 5; value++) {
        write_code(value);
        request(CODE_SYNC, INVALIDATE, address_of(code) + DISTANCE);
        was_held |= run_code() != value;
    }
    CHECK(was_held);

    write_code(6);
    read_all(FLASH_AS_DATA, 64 << 10);
    CHECK(run_code() != 6);
    read_all(FLASH_AS_CODE, 32 << 10);
    CHECK_EQUAL(run_code(), 6);
    return passed();
}
