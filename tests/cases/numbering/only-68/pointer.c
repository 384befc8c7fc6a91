int value(void);

int (*pointer)(void) = value;
int neighbour = 99;
