__thread char block[SIZE] = { 3 };

int use_block(void)
{
    return block[0]++ + block[SIZE - 1]++;
}
