/* Too large for the surplus of static TLS. */
__thread int block[1024] = { 5 };

int use_block(void)
{
    return block[0]++ + block[1023]++;
}
