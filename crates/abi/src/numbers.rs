//! The Xtensa kernel's numbers, which no crate has. A test compares them with the kernel's headers.

macro_rules! numbers {
    ($($name:ident = $value:expr),* $(,)?) => {
        $(#[allow(non_upper_case_globals)] pub const $name: u32 = $value;)*

        #[cfg(test)]
        #[allow(dead_code, reason = "the test is in xtask, which has the headers")]
        pub const ALL: &[(&str, u32)] = &[$((stringify!($name), $name),)*];
    };
}

numbers! {
    __NR_open = 8, __NR_close = 9, __NR_dup2 = 11, __NR_read = 12, __NR_write = 13, __NR_ftruncate = 23,
    __NR_pread64 = 30, __NR_pwrite64 = 31, __NR_readlink = 35, __NR_getcwd = 43, __NR_fstat64 = 55,
    __NR_getdents64 = 60, __NR_ioctl = 66, __NR_fcntl = 67, __NR_mmap2 = 80, __NR_munmap = 81, __NR_brk = 83,
    __NR_mremap = 88, __NR_socket = 96, __NR_setsockopt = 97, __NR_bind = 100, __NR_listen = 102,
    __NR_execve = 117, __NR_exit_group = 119, __NR_getpid = 120, __NR_wait4 = 121, __NR_kill = 123,
    __NR_tkill = 124, __NR_gettid = 127, __NR_ptrace = 160, __NR_fstatfs = 185, __NR_futex = 191,
    __NR_sigaltstack = 224, __NR_rt_sigreturn = 225, __NR_rt_sigaction = 226, __NR_rt_sigprocmask = 227,
    __NR_pipe2 = 311, __NR_accept4 = 333, __NR_getrandom = 338, __NR_clock_gettime64 = 403,
    __NR_ppoll_time64 = 414, __NR_futex_time64 = 422, __NR_clone = 116,

    O_RDONLY = 0, O_WRONLY = 1, O_RDWR = 2, O_CREAT = 0o100, O_NOCTTY = 0o400, O_APPEND = 0o2000,
    O_NONBLOCK = 0o4000, O_LARGEFILE = 0o100000, O_NOFOLLOW = 0o400000, O_CLOEXEC = 0o2000000,
    O_TMPFILE = 0o20200000, F_SETFL = 4, POLLIN = 1, S_IFMT = 0o170000, S_IFREG = 0o100000,

    PROT_READ = 1, PROT_WRITE = 2, PROT_EXEC = 4, MAP_PRIVATE = 2, MAP_TYPE = 15, MAP_ANONYMOUS = 0x800,
    MAP_UNINITIALIZED = 0x400_0000,

    EPERM = 1, ENOENT = 2, ESRCH = 3, EINTR = 4, EIO = 5, EBADF = 9, EAGAIN = 11, ENOMEM = 12, EACCES = 13,
    ENODEV = 19, ENOTDIR = 20, EINVAL = 22, ENFILE = 23, EMFILE = 24, ENOSPC = 28, ENAMETOOLONG = 36,
    ENOSYS = 38, ELOOP = 40,

    SIGHUP = 1, SIGINT = 2, SIGQUIT = 3, SIGILL = 4, SIGTRAP = 5, SIGABRT = 6, SIGBUS = 7, SIGFPE = 8,
    SIGKILL = 9, SIGSEGV = 11, SIGPIPE = 13, SIGTERM = 15, SIGCHLD = 17, SIGSYS = 31,
    SIG_BLOCK = 0, SIG_UNBLOCK = 1, SIG_SETMASK = 2, SA_SIGINFO = 4, SA_RESTORER = 0x400_0000,
    SA_ONSTACK = 0x800_0000, SA_NODEFER = 0x4000_0000, TRAP_HWBKPT = 4, BUS_ADRERR = 2,

    CLONE_VM = 0x100, WNOHANG = 1, __WALL = 0x4000_0000,

    PTRACE_PEEKUSR = 3, PTRACE_POKEUSR = 6, PTRACE_CONT = 7, PTRACE_SINGLESTEP = 9, PTRACE_GETREGS = 12,
    PTRACE_SETREGS = 13, PTRACE_DETACH = 17, PTRACE_GETHBPREGS = 20, PTRACE_SETHBPREGS = 21,
    PTRACE_GETFDPIC = 22, PTRACE_SYSCALL = 24, PTRACE_GETEVENTMSG = 0x4201, PTRACE_GETSIGINFO = 0x4202,
    PTRACE_SEIZE = 0x4206, PTRACE_INTERRUPT = 0x4207, PTRACE_PEEKSIGINFO = 0x4209, PTRACE_SETSIGMASK = 0x420b,
    PTRACE_GETFDPIC_EXEC = 0, PTRACE_GETFDPIC_INTERP = 1, PTRACE_EVENTMSG_SYSCALL_ENTRY = 1,
    PTRACE_O_TRACESYSGOOD = 1, PTRACE_O_TRACEFORK = 2, PTRACE_O_TRACEVFORK = 4, PTRACE_O_TRACECLONE = 8,
    PTRACE_O_TRACEEXEC = 0x10, PTRACE_O_TRACEVFORKDONE = 0x20, PTRACE_O_TRACEEXIT = 0x40,
    PTRACE_EVENT_FORK = 1, PTRACE_EVENT_VFORK = 2, PTRACE_EVENT_CLONE = 3, PTRACE_EVENT_EXEC = 4,
    PTRACE_EVENT_VFORK_DONE = 5, PTRACE_EVENT_EXIT = 6, PTRACE_EVENT_STOP = 128,
    REG_A_BASE = 0, REG_PC = 0x20, SYSCALL_NR = 0xff,

    TCGETS2 = 0x802c_542a, TCSETSW2 = 0x402c_542c, TIOCSPTLCK = 0x4004_5431, TIOCGDEV = 0x8004_5432,
    TIOCGPTPEER = 0x5441, CBAUD = 0x100f, CIBAUD = 0x100f_0000, BOTHER = 0x1000, CS8 = 0x30, PARENB = 0x100,
    CREAD = 0x80, CLOCAL = 0x800, VTIME = 5, VMIN = 6,

    SOL_SOCKET = 1, SO_REUSEADDR = 2, SO_KEEPALIVE = 9, IPPROTO_TCP = 6, TCP_NODELAY = 1, TCP_KEEPIDLE = 4,
    TCP_KEEPINTVL = 5, TCP_KEEPCNT = 6,

    FUTEX_WAIT_PRIVATE = 128, FUTEX_WAKE_PRIVATE = 129, GRND_NONBLOCK = 1, GRND_INSECURE = 4, CLOCK_MONOTONIC = 1,

    STAT64_SIZE = 96, STAT64_DEV = 0, STAT64_INO = 8, STAT64_MODE = 16, STAT64_FILE_SIZE = 40, STATFS_SIZE = 64,
    STATFS_FLAGS = 44,
}
