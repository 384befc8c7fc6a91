/* The tracer. usage: main attach|exec|dlopen|reload PROGRAM */
#include "buses.h"

#include <signal.h>
#include <stddef.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

/* From the kernel's asm/ptrace.h, which clashes with sys/ptrace.h. */
#define GET_FDPIC 22
#define BUS_DISTANCE 0x06000000
enum { PROGRAM_MAP = 0, INTERPRETER_MAP = 1, REGISTER_A0 = 0, REGISTER_PC = 0x20 };

#define FIELD(address, type, name) peek((address) + offsetof(struct type, name))

static pid_t child;

static uintptr_t peek(uintptr_t address)
{
    /* The kernel knows flash by its address on the instruction bus, and RAM by that on the data bus. */
    if (is_on_data_bus((void *)address) && is_in_flash(address + BUS_DISTANCE))
        address += BUS_DISTANCE;
    if (is_on_instruction_bus((void *)address) && !is_in_flash(address))
        address -= BUS_DISTANCE;
    return ptrace(PTRACE_PEEKDATA, child, address, 0);
}

static uintptr_t peek_register(int number)
{
    return ptrace(PTRACE_PEEKUSER, child, number, 0);
}

static void copy_in(void *buffer, uintptr_t address, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((char *)buffer)[i] = peek((address + i) & ~3u) >> (address + i) % 4 * 8;
}

/* Returns the signal that stopped the child, or 0 if it has exited with success. */
static int next_stop(void)
{
    int status;
    CHECK_EQUAL(waitpid(child, &status, WUNTRACED), child);
    CHECK(WIFSTOPPED(status) || status == 0);
    return WIFSTOPPED(status) ? WSTOPSIG(status) : 0;
}

static int resume(int request)
{
    CHECK_EQUAL(ptrace(request, child, 0, 0), 0);
    return next_stop();
}

static uintptr_t kernel_map(int which)
{
    uintptr_t map = 0;
    CHECK_EQUAL(ptrace(GET_FDPIC, child, which, &map), 0);
    CHECK(map);
    return map;
}

static struct load_map *copy_map(uintptr_t address)
{
    struct load_map *map;
    size_t size = sizeof *map + (peek(address) >> 16) * sizeof map->segments[0];
    CHECK((map = malloc(size)));
    copy_in(map, address, size);
    CHECK_EQUAL(map->version, 0);
    return map;
}

static uintptr_t translate(const struct load_map *map, uintptr_t link_address)
{
    for (int i = 0; i < map->count; i++) {
        if (link_address - map->segments[i].link_address < map->segments[i].size)
            return link_address - map->segments[i].link_address + map->segments[i].address;
    }
    FAIL("%#x is in no segment", link_address);
}

/* Checks a load map against the file, and returns the address of the dynamic section. */
static uintptr_t check_map(const struct load_map *map, const char *path)
{
    int file = open(path, O_RDONLY);
    Elf32_Ehdr header;
    CHECK_EQUAL(read(file, &header, sizeof header), sizeof header);
    int loads = 0;
    uintptr_t dynamic = 0;
    for (int i = 0; i < header.e_phnum; i++) {
        Elf32_Phdr segment;
        CHECK_EQUAL(pread(file, &segment, sizeof segment, header.e_phoff + i * sizeof segment), sizeof segment);
        if (segment.p_type == PT_DYNAMIC)
            dynamic = translate(map, segment.p_vaddr);
        if (segment.p_type == PT_LOAD) {
            CHECK_EQUAL(map->segments[loads].link_address, segment.p_vaddr);
            CHECK_EQUAL(map->segments[loads].size, segment.p_memsz);
            loads++;
        }
    }
    close(file);
    CHECK_EQUAL(map->count, loads);
    CHECK(memcmp((uintptr_t[]){peek(map->segments[0].address)}, ELFMAG, SELFMAG) == 0);
    return dynamic;
}

static uintptr_t dynamic_value(uintptr_t dynamic, uintptr_t tag)
{
    for (; peek(dynamic) != tag; dynamic += sizeof(Elf32_Dyn))
        CHECK(peek(dynamic) != DT_NULL);
    return peek(dynamic + 4);
}

static void check_at_exec(const char *program)
{
    CHECK_EQUAL(peek_register(REGISTER_A0 + 4), kernel_map(PROGRAM_MAP));
    CHECK_EQUAL(peek_register(REGISTER_A0 + 5), kernel_map(INTERPRETER_MAP));
    struct load_map *loader = copy_map(kernel_map(INTERPRETER_MAP));
    check_map(loader, "/lib/ld-uClibc.so.0");
    CHECK_EQUAL(segment_of(loader, peek_register(REGISTER_PC)), 0);
    uintptr_t dynamic = check_map(copy_map(kernel_map(PROGRAM_MAP)), program);
    CHECK_EQUAL(dynamic_value(dynamic, DT_DEBUG), 0);
}

/* Finds r_debug from the program's load map, and checks it against what the kernel's maps lead to. */
static uintptr_t find_debug_state(const char *program)
{
    struct load_map *map = copy_map(kernel_map(PROGRAM_MAP));
    uintptr_t dynamic = check_map(map, program);
    uintptr_t debug = dynamic_value(dynamic, DT_DEBUG);
    CHECK_EQUAL(FIELD(debug, debug_state, version), 1);
    CHECK_EQUAL(FIELD(debug, debug_state, state), RT_CONSISTENT);
    CHECK_EQUAL(FIELD(debug, debug_state, modules), peek(translate(map, dynamic_value(dynamic, DT_PLTGOT)) + 8));

    map = copy_map(kernel_map(INTERPRETER_MAP));
    dynamic = check_map(map, "/lib/ld-uClibc.so.0");
    CHECK_EQUAL(FIELD(debug, debug_state, loader_got), translate(map, dynamic_value(dynamic, DT_PLTGOT)));
    return debug;
}

static void print_chain(const char *event, uintptr_t debug)
{
    printf("%s:", event);
    uintptr_t previous = 0;
    for (uintptr_t entry = FIELD(debug, debug_state, modules); entry; entry = FIELD(entry, module, next)) {
        char path[128] = "";
        for (size_t i = 0; i < sizeof path - 1 && (i == 0 || path[i - 1]); i++)
            copy_in(&path[i], FIELD(entry, module, name) + i, 1);
        struct load_map *map = copy_map(FIELD(entry, module, map));
        uintptr_t dynamic = check_map(map, path);
        uintptr_t table = FIELD(entry, module, got);
        CHECK_EQUAL(FIELD(entry, module, dynamic), dynamic);
        CHECK_EQUAL(translate(map, dynamic_value(dynamic, DT_PLTGOT)), table);
        CHECK_EQUAL(peek(table + 8), entry);
        CHECK_EQUAL(FIELD(entry, module, previous), previous);
        printf(" %s", basename(path));
        free(map);
        previous = entry;
    }
    printf("\n");
    fflush(stdout);
}

/* ptrace cannot write to the child's copy of text from flash, but all processes share one address space. */
static void follow_changes(uintptr_t debug)
{
    static const char *const states[] = {[RT_CONSISTENT] = "consistent", [RT_ADD] = "add", [RT_DELETE] = "delete"};
    static const unsigned char break_instruction[] = {0x2d, 0xf0};
    void *hook = (void *)FIELD(FIELD(debug, debug_state, breakpoint), descriptor, entry);
    unsigned char original[sizeof break_instruction];
    memcpy(original, hook, sizeof original);
    for (;;) {
        memcpy(hook, break_instruction, sizeof original);
        int signal = resume(PTRACE_CONT);
        if (signal == 0)
            return;
        CHECK_EQUAL(signal, SIGTRAP);
        CHECK_EQUAL(peek_register(REGISTER_PC), hook);
        uintptr_t state = FIELD(debug, debug_state, state);
        CHECK(state <= RT_DELETE);
        print_chain(states[state], debug);
        memcpy(hook, original, sizeof original);
        CHECK_EQUAL(resume(PTRACE_SINGLESTEP), SIGTRAP);
    }
}

static pid_t start(char *program, char *mode, int is_traced)
{
    pid_t started = vfork();
    if (started == 0) {
        if (is_traced)
            ptrace(PTRACE_TRACEME, 0, 0, 0);
        execl(program, program, mode, NULL);
        _exit(127);
    }
    return started;
}

int main(int argc, char **argv)
{
    CHECK_EQUAL(argc, 3);
    char *program = argv[2];
    int attaches = strcmp(argv[1], "attach") == 0;
    child = start(program, argv[1], !attaches);
    if (attaches) {
        CHECK_EQUAL(next_stop(), SIGSTOP);
        CHECK_EQUAL(ptrace(PTRACE_ATTACH, child, 0, 0), 0);
        CHECK_EQUAL(next_stop(), SIGSTOP);
    } else {
        CHECK_EQUAL(next_stop(), SIGTRAP);
        check_at_exec(program);
        CHECK_EQUAL(resume(PTRACE_CONT), SIGSTOP);
    }
    uintptr_t debug = find_debug_state(program);
    print_chain("running", debug);
    if (attaches || strcmp(argv[1], "exec") == 0)
        kill(child, SIGKILL);
    else
        follow_changes(debug);
    return 0;
}
