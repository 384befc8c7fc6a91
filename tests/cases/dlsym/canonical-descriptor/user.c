int value(void);

int (*pointer)(void) = value;
