//! What the loader refuses to go beyond. Each limit is far above real use.

/// Objects in one process, and so also the depth of a dependency chain.
pub const OBJECTS: u32 = 1000;
/// Program headers in one file, and so also its segments.
pub const PROGRAM_HEADERS: u32 = 256;
/// Bytes in a path.
pub const PATH_LENGTH: u32 = 1023;
/// Bytes in a segment.
pub const SEGMENT_SIZE: u32 = 1 << 28;
/// The alignment of a segment or a TLS block.
pub const ALIGNMENT: u32 = 1 << 20;
/// Bytes in one object's TLS block.
pub const TLS_SIZE: u32 = 1 << 20;
/// Symbols in one hash chain.
pub const HASH_CHAIN: u32 = 4096;
/// Versions that one object defines or needs.
pub const VERSIONS: u32 = 1024;
/// Bytes in `/etc/ld.so.cache` or `/etc/ld.so.preload`.
pub const CONFIGURATION_SIZE: u32 = 1 << 20;
/// Bytes in libc's `struct pthread`.
pub const PTHREAD_SIZE: u32 = 1 << 16;
/// Entries in a hot-reload table.
pub const RELOAD_SYMBOLS: u32 = 1 << 16;
