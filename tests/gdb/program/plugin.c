/* Too large for static TLS, so its block is on the heap. */
__thread int samples[1024] = {7, 8, 9};
int plugin_starts;

__attribute__((constructor)) static void start_plugin(void)
{
    plugin_starts++;
}

int plugin_work(int input)
{
    samples[1] = input;
    return samples[1] + VERSION;
}
