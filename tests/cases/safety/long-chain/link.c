/* The build writes each copy's number over OWN. */
void arrive(const char *number);
void depart(const char *number);

__attribute__((constructor)) static void start(void)
{
    arrive("OWN");
}

__attribute__((destructor)) static void end(void)
{
    depart("OWN");
}
