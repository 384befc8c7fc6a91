#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

extern const unsigned char size_in_network_order[4];
int record_count(void);

int main(void)
{
    uint32_t size;
    memcpy(&size, size_in_network_order, sizeof size);
    printf("%d records in %u bytes\n", record_count(), (unsigned)ntohl(size));
    return 0;
}
