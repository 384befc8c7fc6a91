//! Every string that the loader has. They are one block and a [`Text`] is an offset into it, because the loader
//! can have no constant that holds a pointer. [`crate::support::Buffer::format`] explains the placeholders.
//!
//! On the board the [`MESSAGES`] are compressed, by build.rs. So they can be printed, and nothing else.

#[cfg(target_arch = "xtensa")]
include!(concat!(env!("OUT_DIR"), "/texts.rs"));

/// Where the block says which two bytes each byte from [`FIRST_PAIR`] on stands for. On a host no message has one.
#[cfg(not(target_arch = "xtensa"))]
pub const PAIRS: u32 = 0;
pub const FIRST_PAIR: u32 = 0x80;
pub const MESSAGES: core::ops::Range<u32> = Text::Damaged as u32..Text::Errnos as u32;

#[cfg(not(target_arch = "xtensa"))]
const fn place(offset: usize) -> u32 {
    offset as u32
}

macro_rules! texts {
    ($($name:ident = $text:expr,)*) => {
        #[allow(non_snake_case, dead_code)]
        #[repr(C)]
        struct Layout { $($name: [u8; $text.len() + 1],)* }

        /// The block, which [`crate::Platform::texts`] makes addressable.
        #[cfg(not(target_arch = "xtensa"))]
        pub const TEXTS: &str = concat!($($text, "\0",)*);

        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u32)]
        pub enum Text { $($name = place(memoffset::offset_of!(Layout, $name)),)* }
    };
}

// The kernel reads a path by words only if it starts on one. Bytes of flash trap, and every start opens these two.
const _: () = assert!((Text::CachePath as u32 | Text::PreloadPath as u32).is_multiple_of(4));

// The texts that are used most come first, where an offset fits in an instruction.
texts! {
    Nothing = "",
    Here = "./",
    CachePath = "/etc/ld.so.cache",
    OwnExecutable = "/proc/self/exe",
    PreloadPath = "/etc/ld.so.preload",
    LibFolder = "/lib/",
    DefaultFolders = "/lib:/usr/lib",
    OpenFile = "/proc/self/fd/%u",
    Origin = "$ORIGIN",
    BracedOrigin = "${ORIGIN}",
    Lib = "lib",
    ByteOrderMark = "\u{feff}",
    LoaderName = "ld-uClibc",
    LibcName = "libc.so.",
    Libc = "libc.so.0",
    SharedSuffix = ".so",
    LibstdcxxName = "libstdc++.so",
    LibdlName = "libdl.so.",
    Environ = "__environ",
    Errno = "errno",
    PthreadSize = "_thread_db_sizeof_pthread",
    CreateThread = "pthread_create",
    FreeCxxPool = "_ZN9__gnu_cxx9__freeresEv",
    ThreadAtExit = "__cxa_thread_atexit",
    AtExit = "__cxa_atexit",
    OwnThreadAtExit = "_dl_thread_atexit",
    OwnAtExit = "_dl_atexit",
    RunHandler = "_dl_run_handler",
    SaveHook = "hotreload_save",
    RestoreHook = "hotreload_restore",
    DescriptorName = "<descriptor>",
    BufferName = "<buffer>",
    CrashLibrary = "libxtensa-fdpic-crash.so",
    UnnamedProgram = "ld.so",

    // Lists of words, each followed by a space.
    VariablePrefix = "LD_",
    Variables = "LIBRARY_PATH PRELOAD BIND_NOW TRACE_LOADED_OBJECTS DEBUG DEBUG_OUTPUT FAST_CONSTANTS ",
    UnsafeVariables = "TMPDIR TZDIR LOCPATH NLSPATH GCONV_PATH GETCONF_DIR HOSTALIASES LOCALDOMAIN RES_OPTIONS \
        RESOLV_HOST_CONF MALLOC_TRACE ",
    Tokens = "ORIGIN LIB PLATFORM ",
    AbsorbedLibraries = "libm libpthread libdl librt libcrypt libutil libresolv libnsl libintl libuargp libubacktrace ",
    TraceWords = "libs bindings reloc statistics all help crash plan ",
    Options = "--library-path --preload --list --verify --version --help -- --self-test ",

    // One every nine bytes.
    SectionNames = ".rodata\0\0.got\0\0\0\0\0.text\0\0\0\0.fini\0\0\0\0.interp\0\0.rofixup\0.eh_frame_hdr",

    // What can be damaged.
    Damaged = "is damaged: bad %s",
    Overhang = "is damaged: bad %s, which runs past its segment, as patchelf can leave it",
    FileHeader = "file header",
    ProgramHeaders = "program headers",
    DynamicSection = "dynamic section",
    StringTable = "string table",
    SymbolTable = "symbol table or index",
    HashTable = "symbol hash table",
    VersionTable = "symbol version table",
    RelocationTable = "relocation table",
    TlsSegment = "TLS segment or offset",
    Initialisers = "initialiser or finaliser",
    Got = "GOT address",

    // Causes, which follow a file's name.
    NoMemory = "out of memory: cannot allocate %u bytes",
    CannotOpen = "cannot open: %e",
    CannotRead = "cannot read: %e",
    CannotMap = "cannot map: %e",
    CannotUseCache = "cannot read /etc/ld.so.cache: %e",
    NotFound = "not found (needed by %s; searched ",
    NoSuchFile = "not found",
    Undefined = "undefined symbol: %s",
    UndefinedVersion = "undefined symbol: %s, version %s",
    MissingVersion = "version %s not found (needed by %s)",
    NotRegular = "is not a regular file",
    Empty = "is empty",
    CutShort = "is cut short: it has %u bytes and needs %u",
    NotElf = "is not an ELF file",
    LinkerScript = "is a linker script, not a library",
    Archive = "is a static archive, not a shared library",
    ObjectFile = "is an object file that has not been linked",
    BigEndian = "is big-endian",
    OtherMachine = "is for another machine (%u), perhaps the host",
    OtherClass = "is not 32-bit",
    NotFdpic = "is not FDPIC (OSABI %u): it is for another ABI, such as the windowed one",
    OtherType = "is neither a program nor a library (type %u)",
    IsProgram = "is a program, not a library",
    NotProgram = "is a library, not a program",
    NotDynamic = "is not dynamically linked",
    NoOpen = "was linked with -z nodlopen",
    TextRelocations = "has text relocations; rebuild it with -fPIC",
    WritableCode = "has a segment that is both writable and executable, which a chip with two buses cannot give",
    RelocationOutside = "has a relocation outside its segments, at 0x%x",
    UnknownRelocation = "has a relocation of unknown type %u",
    AmbiguousNumbering = "has relocation type 68, and nothing shows which numbering it uses",
    TlsMismatch = "disagrees on whether %s is thread-local with %s",
    NoStaticTls = "no room in static TLS for the %u bytes of %s",
    TooManyObjects = "exceeds the limit of %u objects",
    TooManyHeaders = "exceeds the limit of %u program headers",
    SegmentTooLarge = "has a segment of %u bytes; the limit is %u",
    TlsTooLarge = "has %u bytes of TLS; the limit is %u",
    BadAlignment = "has alignment %u, not a power of two within the limit of %u",
    NotList = "is not a list of libraries in plain text (UTF-8)",
    NotUtf8 = "is UTF-16 with more than ASCII in it; save it as UTF-8",
    UnknownTopic = "is not an LD_DEBUG topic; try LD_DEBUG=help",
    UnexpectedCall = "%s is not provided, but was called",

    // Why constants stay on the instruction bus.
    NoSections = "it has no section headers or record from pack, and the end of its code is unclear",
    OddConstants = "its .rodata is unusual",
    OddNeighbour = "an unusual section touches its .rodata",
    NoConstantInGot = "its code does not find them through the GOT",
    OwnFixups = "its start-up code relocates it",
    ViewsDiffer = "the data bus does not show them",

    // The dl functions and hot reload.
    Dlclose = "dlclose",
    Dlsym = "dlsym",
    Dlinfo = "dlinfo",
    Hotreload = "hotreload",
    BadHandle = "invalid or closed handle 0x%x",
    BadMode = "invalid mode 0x%x: dlopen needs RTLD_LAZY or RTLD_NOW",
    BadRequest = "unsupported dlinfo request %u",
    NoOrigin = "has no folder",
    BadTable = "the table has a null name or slot, or is too long",
    BadModule = "the module is not registered",
    NullSource = "the path or buffer is null",
    ReloadFromInside = "refused from inside a call, hook, constructor or destructor of a reloadable library",
    ReloadWouldWait = "another thread is swapping this module, and a constructor or destructor cannot wait for it",
    LacksSymbol = "lacks the registered symbol %s",
    SlotForTls = "%s is thread-local and cannot fill a slot",
    RestoreRefused = "hotreload_restore refused the state",
    NoTemporaryFile = "cannot make a temporary file: %e",

    // Whole lines, and their joints.
    Prefix = "%s: ",
    CutPrefix = "...: ",
    Itself = "%s",
    Comma = ", ",
    AnotherFile = "; %s: undefined symbol: ",
    AndMore = ", ...",
    Report = "%s: %s\n",
    Warning = "%s: warning: %s\n",
    PreloadWarning = "%s: warning: cannot preload %s\n",
    ListFound = "\t%s => %s (0x%x)\n",
    ListMissing = "\t%s => not found\n",
    OtherErrno = "error ",

    TracePrefix = "%u: ",
    TraceFileSuffix = ".%u",
    TraceSearching = "libs: searching for %s, needed by %s\n",
    TraceTrying = "libs: trying %s\n",
    TraceLoaded = "libs: loaded %s: text at 0x%x, GOT at 0x%x\n",
    TraceFastConstants = "libs: constants of %s are at 0x%x\n",
    TraceSlowConstants = "libs: constants of %s stay on the instruction bus: %s\n",
    TraceInit = "libs: initialising %s\n",
    TraceFini = "libs: finalising %s\n",
    TraceUnloaded = "libs: unloading %s\n",
    TraceBinding = "bindings: %s to %s: %s\n",
    TraceRelocating = "reloc: %s: %u relocations\n",
    TraceRelocatingLazily = "reloc: %s: %u relocations, calls deferred\n",
    TraceWork = "statistics: %u objects, %u relocations, %u symbol lookups\n",
    TraceMemory = "statistics: %u bytes mapped for data, %u bytes spare\n",
    TraceStack = "statistics: stack high-water mark %u of %u bytes%s\n",
    TraceThreadStack = "statistics: a thread's stack: high-water mark %u of %u bytes%s\n",
    Overflowed = ": OVERFLOWED",
    PlanFollowed = "plan: followed for %s\n",
    PlanLeft = "plan: not followed: %s %s\n",
    PlanAbsent = "has no plan",
    PlanDamaged = "has a damaged plan",
    PlanOutdated = "is not as planned",
    PlanPreloaded = "is preloaded",
    PlanCommand = "is not started directly",
    PlanLibraryPath = "has LD_LIBRARY_PATH set",
    TraceHelp = "LD_DEBUG takes a list of:\n  \
        libs        searches, loads, initialisers and finalisers\n  \
        bindings    each symbol as it is bound\n  \
        reloc       relocation of each object\n  \
        plan        whether the start follows a plan, or why not\n  \
        statistics  work and memory at start, stack use at exit\n  \
        all         all of these\n  \
        crash       the cause and callers of a fatal signal\n  \
        help        this list\n\
        LD_DEBUG_OUTPUT=FILE sends the output to FILE.PID.\n",

    NeedsProgram = "%s: no program given; try --help\n",
    NeedsValue = "%s: %s needs a value\n",
    UnknownOption = "%s: unknown option %s; try --help\n",
    Help = "Usage: %s [OPTIONS] PROGRAM [ARGUMENTS]\n  \
        --library-path LIST  search these folders in place of LD_LIBRARY_PATH\n  \
        --preload LIST       load these libraries first\n  \
        --list               list the libraries that PROGRAM needs\n  \
        --verify             link PROGRAM without running it\n  \
        --self-test          say whether this board is fit for fast constants\n  \
        --version, --help\n",
    TestOtherBoard = "verdict: no ESP32-S3 with two buses; fast constants change nothing here\n",
    TestKernel = "kernel: %s\n",
    TestFromRam = "run from RAM, so libc's text is compared\n",
    TestNoFlash = "verdict: not known, since no text runs from flash\n",
    TestViews = "text: at 0x%x and 0x%x, %u words differ\n",
    TestTimes = "byte loads: %u ns each on the instruction bus, %u ns on the data bus\n",
    TestNoClock = "byte loads: not timed, since the kernel has no clock\n",
    TestCode = "new code: at +0x%x, stale in %u of 16 tries before a flush and in %u after\n",
    TestFit = "verdict: fit for fast constants\n",
    TestUnfit = "verdict: NOT fit; please report this\n",

    // Not compressed.
    Errnos = "\x02No such file or directory\n\x05I/O error\n\x09Bad file descriptor\n\x0cout of memory\n\
        \x0dPermission denied\n\x17Too many open files in system\n\x18Too many open files\n\
        \x1cNo space left on device\n\x1eRead-only file system\n\x24File name too long\n\
        \x28Too many levels of symbolic links\n\x01Operation not permitted\n",
    KernelRelease = "/proc/sys/kernel/osrelease",
    CannotUnmap = "ld.so: warning: the kernel refused to take memory back\n",
    // The build puts a hash of the file in place of the dashes.
    Version = concat!("ld-xtensa-fdpic ", env!("CARGO_PKG_VERSION"), "+--------\n"),

    // Released, and no longer used.
    NotFoundStart = ": not found",
}
