/* value() in three versions, of which DM_3 is the default. Link with versions.map. */
__asm__(".symver second, value@DM_2");
__asm__(".symver first, value@DM_1");
__asm__(".symver third, value@@DM_3");

int first(void)
{
    return 10;
}

int second(void)
{
    return 20;
}

int third(void)
{
    return 30;
}
