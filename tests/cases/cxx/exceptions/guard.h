struct Guard {
    int *count;

    ~Guard()
    {
        ++*count;
    }
};

extern "C" void thrower(int *undone);
