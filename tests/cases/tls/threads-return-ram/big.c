__thread int block[1024] = { 5 };

int use_block(void)
{
    return block[0]++;
}
