static int words[2] = { 1, 2 };

__attribute__((used, section(".init_array"))) static void *entry = words;
