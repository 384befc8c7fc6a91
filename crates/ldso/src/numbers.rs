//! The Xtensa kernel's numbers, which no crate has. A test compares them with the kernel's headers.

macro_rules! numbers {
    ($($name:ident = $value:expr,)*) => {
        $(#[allow(non_upper_case_globals)] pub const $name: u32 = $value;)*

        #[cfg(test)]
        #[allow(dead_code, reason = "the test is in xtask, which has the headers")]
        pub const ALL: &[(&str, u32)] = &[$((stringify!($name), $name),)*];
    };
}

numbers! {
    __NR_open = 8,
    __NR_close = 9,
    __NR_write = 13,
    __NR_ftruncate = 23,
    __NR_pread64 = 30,
    __NR_readlink = 35,
    __NR_getcwd = 43,
    __NR_fstat64 = 55,
    __NR_mmap2 = 80,
    __NR_munmap = 81,
    __NR_brk = 83,
    __NR_mremap = 88,
    __NR_exit_group = 119,
    __NR_getpid = 120,
    __NR_kill = 123,
    __NR_fstatfs = 185,
    __NR_futex = 191,
    __NR_rt_sigprocmask = 227,
    __NR_getrandom = 338,
    __NR_clock_gettime64 = 403,
    __NR_futex_time64 = 422,

    O_WRONLY = 1,
    O_RDWR = 2,
    O_CREAT = 0o100,
    O_NOCTTY = 0o400,
    O_APPEND = 0o2000,
    O_NONBLOCK = 0o4000,
    O_LARGEFILE = 0o100000,
    O_NOFOLLOW = 0o400000,
    O_CLOEXEC = 0o2000000,
    O_TMPFILE = 0o20200000,
    S_IFMT = 0o170000,
    S_IFREG = 0o100000,

    PROT_READ = 1,
    PROT_WRITE = 2,
    PROT_EXEC = 4,
    MAP_PRIVATE = 2,
    MAP_ANONYMOUS = 0x800,
    MAP_UNINITIALIZED = 0x400_0000,

    FUTEX_WAIT_PRIVATE = 128,
    FUTEX_WAKE_PRIVATE = 129,
    SIG_SETMASK = 2,
    GRND_NONBLOCK = 1,
    GRND_INSECURE = 4,
    CLOCK_MONOTONIC = 1,
    ESRCH = 3,
    ENOSYS = 38,

    STAT64_SIZE = 96,
    STAT64_DEV = 0,
    STAT64_INO = 8,
    STAT64_MODE = 16,
    STAT64_FILE_SIZE = 40,
    STATFS_SIZE = 64,
    STATFS_FLAGS = 44,
}
