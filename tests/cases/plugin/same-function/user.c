void fallback(void), handler(void);

void *seen[] = { fallback, handler };
