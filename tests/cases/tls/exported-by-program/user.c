extern __thread int shared;

int *library_view(void)
{
    return &shared;
}
