//! What the core needs from the world around it.

use core::num::NonZeroU32;

pub use xtensa_fdpic_abi::errno::{Errno, SysResult};

pub use crate::addr::PAGE;
use crate::handles::{Object, Str};
use crate::texts::Text;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FileInfo {
    /// Linux's device numbers fit in 32 bits, and are never 0.
    pub device: u32,
    pub inode: [u32; 2],
    /// Saturated at `u32::MAX`.
    pub size: u32,
    pub is_regular: bool,
}

/// How a file is mapped. The values are `PROT_*` sets; every mapping is `MAP_PRIVATE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mapping {
    /// Read-only data, in place or shared between processes.
    Data = 1,
    /// Code, in place or shared between processes.
    Text = 5,
    /// Code in this process's own RAM.
    TextCopy = 7,
}

/// Code of the loader that other objects reach without a symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Routine {
    /// `_dl_debug_state`.
    DebugState,
    /// Calls [`crate::Linker::finalise`].
    Finaliser,
    /// Returns the address of a zero word, for `_dl_error_catch_tsd`.
    ErrorSlot,
    /// The entry of a deferred descriptor; see [`crate::link::lazy`].
    Deferred,
    /// TLSDESC resolver: the thread pointer plus the argument.
    StaticTls,
    /// TLSDESC resolver: the argument is `offset << 10 | slot`.
    DynamicTls,
    /// TLSDESC resolver: the argument itself.
    AbsentTls,
}

/// What a host tool may want to know. The loader ignores these.
#[derive(Clone, Copy)]
pub enum Event<P> {
    /// A message was put in the error buffer. `details` fill the text's placeholders.
    Fault {
        file: Str<P>,
        text: Text,
        details: [u32; 2],
    },
    /// The last fault is final, and is about to be written to standard error.
    Reported,
    /// A relocation in `from` took its symbol from `to`.
    Bound {
        from: Object<P>,
        to: Object<P>,
        name: Str<P>,
    },
    /// The heap has handed out a block.
    Taken {
        address: u32,
        size: u32,
    },
    Freed {
        address: u32,
        size: u32,
    },
    /// A range has gone on the heap's free list.
    Spare {
        start: u32,
        end: u32,
    },
}

/// Memory, files, threads and calls, as a 32-bit little-endian process sees them.
///
/// These are safe functions on plain numbers, so an implementation on real memory relies on the core's care, which
/// `memory.rs` describes. The core only passes addresses inside memory that it was given: the initial stack, the segments in a load
/// map, what it mapped, and what a caller of its C interface pointed to. Word accesses are aligned. Reading a
/// string may touch the rest of the words that hold its ends. The simulated platform checks all of this.
pub trait Platform: Copy {
    /// Converts an address that the core knows to be that of one of its records.
    fn non_null(address: u32) -> NonZeroU32;
    /// Reads a word of RAM.
    fn load(self, address: u32) -> u32;
    /// Reads a word that may be in flash, where a narrower load would trap.
    fn load_whole(self, address: u32) -> u32;
    fn store(self, address: u32, value: u32);
    fn store_byte(self, address: u32, value: u8);
    /// Copies between ranges that do not overlap.
    fn copy(self, to: u32, from: u32, size: u32);
    fn clear(self, address: u32, size: u32);
    /// Stores `new` if the word is `old`, as a full barrier. Returns what was there.
    fn compare_exchange(self, address: u32, old: u32, new: u32) -> u32;
    /// The GNU hash of a string, and its length.
    fn hash_name(self, name: u32) -> (u32, u32) {
        let bytes = bytes_at(self, name).take_while(|byte| *byte != 0);
        bytes.fold((5381, 0), |(hash, length), byte| (hash.wrapping_mul(33).wrapping_add(byte), length + 1))
    }
    /// 0 if two ranges of `size` bytes, not 0, are the same. Either may be in flash.
    fn difference(self, first: u32, second: u32, size: u32) -> u32 {
        let pairs = bytes_at(self, first).zip(bytes_at(self, second));
        pairs.take(size as usize).fold(0, |all, (one, other)| all | one ^ other)
    }
    /// Where [`crate::TEXTS`] is.
    fn texts(self) -> u32;

    /// Opens for reading, close-on-exec and without blocking.
    fn open(self, path: u32) -> SysResult<u32>;
    /// Opens for appending, and creates the file if need be.
    fn open_log(self, path: u32) -> SysResult<u32>;
    /// Opens an empty file that has no name, for reading and writing.
    fn open_unnamed(self) -> SysResult<u32>;
    /// Frees the contents of a file from [`Platform::open_unnamed`], which mappings may keep open.
    fn discard_contents(self, file: u32);
    fn close(self, file: u32);
    fn file_info(self, file: u32) -> SysResult<FileInfo>;
    fn is_on_read_only_mount(self, file: u32) -> bool;
    fn read_at(self, file: u32, buffer: u32, size: u32, offset: u32) -> SysResult<u32>;
    fn write(self, file: u32, buffer: u32, size: u32) -> SysResult<u32>;
    /// Returns the length of the target, which has no terminator.
    fn read_link(self, path: u32, buffer: u32, size: u32) -> SysResult<u32>;
    /// Returns the length of the path with its terminator.
    fn current_folder(self, buffer: u32, size: u32) -> SysResult<u32>;

    /// `offset` is a multiple of [`PAGE`]. The result need not be: flash is mapped where it lies.
    fn map_file(self, file: u32, offset: u32, size: u32, how: Mapping) -> SysResult<u32>;
    /// Maps whole pages, which may be dirty.
    fn map_pages(self, size: u32) -> SysResult<u32>;
    fn unmap(self, address: u32, size: u32);
    /// As [`Platform::unmap`], but returns false if the kernel is known to have kept the memory.
    fn try_unmap(self, address: u32, size: u32) -> bool {
        self.unmap(address, size);
        true
    }
    /// Maps a copy of a file that can be written, and is not marked as code.
    fn map_file_copy(self, file: u32, offset: u32, size: u32) -> SysResult<u32> {
        self.map_file(file, offset, size, Mapping::TextCopy)
    }
    /// Maps whole pages that are marked as code, only to see at which address the kernel gives them.
    fn map_code_pages(self, size: u32) -> SysResult<u32> {
        self.map_pages(size)
    }
    /// Whether the kernel knows a mapping of this process by exactly this page-aligned address and size. `None` if it
    /// cannot be asked.
    fn knows_mapping(self, address: u32, size: u32) -> Option<bool> {
        // No mapping is at 0, so a platform that finds one there does not look.
        (!self.has_mapping(0, PAGE)).then(|| self.has_mapping(address, size))
    }
    /// Reads a word of each cache line in a range, whoever owns it, and so evicts what the cache held.
    fn sweep(self, _address: u32, _size: u32) {}
    /// The lowest address of the first thread's stack, and an address below the caller's frame.
    fn unused_stack(self) -> (u32, u32);

    fn thread_pointer(self) -> u32;
    fn set_thread_pointer(self, pointer: u32);
    /// Sleeps while the word is `expected`. May return early.
    fn wait(self, address: u32, expected: u32);
    fn wake_all(self, address: u32);
    /// Blocks every signal, and returns the mask to restore.
    fn block_signals(self) -> [u32; 2];
    fn restore_signals(self, mask: [u32; 2]);
    fn process_id(self) -> u32;
    /// Sends a signal, and returns whether there is such a process, if that is known. Signal 0 only asks.
    fn signal(self, process: u32, signal: u32) -> Option<bool> {
        (!self.send_signal(process, signal)).then_some(false)
    }
    /// Nanoseconds that wrap around, for the self-test. `None` without a clock.
    fn clock(self) -> Option<u32> {
        Some(self.nanoseconds()).filter(|time| *time != 0)
    }
    /// Makes an 8-bit load, for the self-test to time.
    fn touch_byte(self, _address: u32) {}
    /// Never blocks; `None` if the kernel has nothing to give.
    fn random_word(self) -> Option<u32>;

    fn routine(self, routine: Routine) -> u32;
    /// Calls code of the program or of a library. It may call back into the linker.
    fn call(self, first: u32, second: u32, third: u32, entry: u32, got: u32) -> u32;
    /// Calls `_dl_debug_state`, where a debugger has its breakpoint.
    fn notify_debugger(self);
    fn observe(self, _event: Event<Self>) {}
    /// A file's segments are in memory, and its dynamic section has an end. Nothing has been stored in them yet.
    fn observe_file(self, _object: Object<Self>) {}
    /// The search for a library that an object names has ended.
    fn observe_library(self, _name: Str<Self>, _found: Option<Object<Self>>) {}
    /// The file's `.rofixup` entries from `start` to `end` are about to be applied.
    fn observe_fixups(self, _object: Object<Self>, _start: u32, _end: u32) {}
    /// Runs work on the heap's free list, which nothing else may touch.
    fn on_free_list<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }
    /// Lets a test fail a request that the heap could have met.
    fn refuses_allocation(self) -> bool {
        false
    }

    // The released forms of `knows_mapping`, `signal` and `clock`, which cannot say that they do not know. Only those
    // three call them, and believe no answer that these defaults could have given.
    #[doc(hidden)]
    fn has_mapping(self, _address: u32, _size: u32) -> bool {
        true
    }
    #[doc(hidden)]
    fn send_signal(self, _process: u32, _signal: u32) -> bool {
        true
    }
    #[doc(hidden)]
    fn nanoseconds(self) -> u32 {
        0
    }
}

/// The bytes from `start` on. Each word is loaded when its first byte is asked for.
fn bytes_at(platform: impl Platform, start: u32) -> impl Iterator<Item = u32> {
    let mut word = 0;
    (start..).map(move |address| {
        if address == start || address.is_multiple_of(4) {
            word = platform.load_whole(address & !3);
        }
        word >> (address % 4 * 8) & 0xff
    })
}
