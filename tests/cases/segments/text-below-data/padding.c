/* Less data would go into the spare room of a page that the process has already, and would never move. */
char padding[4096] = {1};
