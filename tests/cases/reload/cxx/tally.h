enum Kind { STATIC_OBJECT, THREAD_LOCAL, EXIT_HANDLER, KINDS };

/* In the program: counts what has begun, less what has ended. */
extern "C" void tally(Kind kind, int change);
