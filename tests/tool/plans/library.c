/* In the other build the two functions change places, so a stale plan would call the wrong one. */
#ifdef OTHER
int ignore(void) { return 3; }
int answer(void) { return 4; }
#else
int answer(void) { return 1; }
int ignore(void) { return 2; }
#endif
