// A second section of constants, which leaves a file without section headers slow.
__attribute__((section("more"), used)) static const char more[] = "more";
