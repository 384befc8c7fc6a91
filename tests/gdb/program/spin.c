/* Runs for some millions of instructions between milestones, once a debugger lets it. */
#include <stdio.h>

volatile int may_start, milestones, spins = 3000000;

void milestone(void)
{
    milestones++;
}

int main(void)
{
    fclose(fopen("/tmp/waiting", "w"));
    while (!may_start)
        continue;
    while (milestones < 3) {
        for (volatile int count = 0; count < spins; count++)
            continue;
        milestone();
    }
    return milestones;
}
