#include "scarce.h"

enum { MUTANTS = 2000, FENCES = 16 };

static const char path[] = "/tmp/mutant.so";

struct file {
    uint32_t words[4096];
    size_t size;
};

static struct file originals[2], mutant;

static uint32_t random_below(uint32_t limit)
{
    static uint32_t state = 2463534242;
    state ^= state << 13;
    state ^= state >> 17;
    state ^= state << 5;
    return state % limit;
}

static void read_file(const char *name, struct file *file)
{
    int descriptor = open(name, O_RDONLY);
    file->size = read(descriptor, file->words, sizeof file->words);
    CHECK(file->size > sizeof(ElfW(Ehdr)) && file->size < sizeof file->words);
    close(descriptor);
}

/* Mostly spares zeros, of which the padding is made. */
static uint32_t *random_word(void)
{
    uint32_t *word;
    do
        word = &mutant.words[random_below(mutant.size / 4)];
    while (*word == 0 && random_below(16) != 0);
    return word;
}

static void mutate(void)
{
    static const uint32_t edges[] = { 0, 1, 0xffff, 0x10000, 0x7fffffff, 0x80000000, 0xfffffff0, 0xffffffff };
    uint32_t *word = random_word();
    switch (random_below(16)) {
    case 0 ... 3: *word ^= 1u << random_below(32); break;
    case 4 ... 6: *word = edges[random_below(sizeof edges / sizeof *edges)]; break;
    case 7 ... 9: *word += random_below(129) - 64; break;
    case 10 ... 11: *word = *random_word(); break;
    case 12: *word = (uintptr_t)blocks[random_below(FENCES)]; break;
    case 13 ... 14: ((char *)word)[random_below(4)] = random_below(256); break;
    default: mutant.size -= random_below(mutant.size / 2);
    }
}

/* The word at a file offset, or 0 outside the file. */
static uint32_t word_at(uint32_t offset)
{
    uint32_t word = 0;
    if (offset <= mutant.size - 4)
        memcpy(&word, (char *)mutant.words + offset, 4);
    return word;
}

static int runs_code_or_stays(uint32_t entry)
{
    for (uint32_t tag; (tag = word_at(entry)) != DT_NULL; entry += 8) {
        if (tag == DT_INIT || tag == DT_FINI || tag == DT_INIT_ARRAYSZ || tag == DT_FINI_ARRAYSZ)
            return 1;
        if (tag == DT_FLAGS_1 && word_at(entry + 4) & DF_1_NODELETE)
            return 1;
    }
    return 0;
}

/* Damage can make up an initialiser, and a library's own code may do anything. */
static int is_unfair(void)
{
    const ElfW(Ehdr) *header = (void *)mutant.words;
    uint32_t first = header->e_phoff, end = first + header->e_phnum * 32, dynamic = 0;
    for (uint32_t at = first; at < end; at += 32) {
        if (word_at(at) == PT_DYNAMIC)
            dynamic = word_at(at + 8);
    }
    for (uint32_t at = first; at < end; at += 32) {
        uint32_t within = dynamic - word_at(at + 8);
        if (word_at(at) == PT_LOAD && within < word_at(at + 16) && runs_code_or_stays(word_at(at + 4) + within))
            return 1;
    }
    return 0;
}

static void write_mutant(void)
{
    int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL, 0644);
    /* A ramfs file that is sized first is contiguous. */
    if (random_below(2))
        CHECK_EQUAL(ftruncate(descriptor, mutant.size), 0);
    CHECK_EQUAL(write(descriptor, mutant.words, mutant.size), mutant.size);
    close(descriptor);
}

/* Returns whether it loaded. */
static int try_mutant(void)
{
    write_mutant();
    void *handle = dlopen(path, random_below(2) ? RTLD_NOW : RTLD_LAZY);
    if (handle) {
        Dl_info info;
        dladdr(dlsym(handle, "sum"), &info);
        dladdr(dlsym(handle, "sum_pointer"), &info);
        dlsym(handle, "per_thread");
        dlsym(handle, "absent");
        CHECK_EQUAL(dlclose(handle), 0);
    } else {
        CHECK_CONTAINS(dlerror(), "mutant.so");
    }
    unlink(path);
    return handle != NULL;
}

static void use_originals(void)
{
    for (int i = 0; i < 2; i++) {
        void *library = must_open(i ? "libgnu.so" : "libsysv.so", RTLD_NOW);
        CHECK_EQUAL(call(library, "sum"), 320);
        CHECK_EQUAL(dlclose(library), 0);
    }
    dlerror();
    dlerror();
}

/* Leaves patterned pages between the free ones that the loader will get. */
static void put_up_fences(void)
{
    for (; block_count < FENCES; block_count++) {
        CHECK((blocks[block_count] = try_block()));
        kept[block_count] = BLOCK;
        memset(blocks[block_count], block_count, BLOCK);
        hollow_out(block_count);
    }
}

int main(void)
{
    read_file("libsysv.so", &originals[0]);
    read_file("libgnu.so", &originals[1]);
    put_up_fences();
    use_originals();
    mapped_bytes();
    unsigned long mapped = mapped_bytes();
    long free_before = free_ram();

    int loaded = 0;
    for (int count = 0; count < MUTANTS; count++) {
        do {
            mutant = originals[count % 2];
            for (int changes = 1 + random_below(4); changes > 0; changes--)
                mutate();
        } while (is_unfair());
        loaded += try_mutant();
    }
    CHECK(loaded > MUTANTS / 10 && loaded < MUTANTS * 9 / 10);

    use_originals();
    CHECK_EQUAL(mapped_bytes(), mapped);
    check_ram_is_back(free_before);
    release_blocks();
    return passed();
}
