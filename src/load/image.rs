//! What loading keeps for an object: its file, its memory, and the objects that it needs.

use bitflags::bitflags;
use xtensa_fdpic_abi::elf::ProgramHeader;

use crate::addr::{Addr, PAGE, Ram};
use crate::arch::xtensa::buses;
use crate::arch::xtensa::load_map::LoadMap;
use crate::diagnostics::Trace;
use crate::elf::Elf;
use crate::elf::segment::Segment;
use crate::handles::Object;
use crate::platform::{FileInfo, Platform};
use crate::process::Held;
use crate::support::{Array, Heap, fields, flags_word, give_back, in_order, part};
use crate::texts::Text;

bitflags! {
    /// What is the loader's own, and not the file's.
    #[derive(Clone, Copy)]
    pub struct Owns: u32 {
        /// These two tables are copies on the heap.
        const STRINGS = 1;
        const HEADERS = 2;
        /// The GOT's fourth word, as far as can be told before relocation.
        const SPARE_WORD = 4;
        /// Three words of the GOT, and certainly no more.
        const SHORT_GOT = 8;
    }
}
flags_word!(Owns);

part! { pub struct Image(object: Object); }

fields! {
    Image in object::LOAD_MAP_AND_GOT {
        pub load_map: LoadMap<P>,
        pub got: Ram,
    }
}

fields! {
    Image in object::CONSTANTS_MAP {
        /// With fast constants: its load map with one more entry, for the constants on the data bus.
        pub constants_map: Option<LoadMap<P>>,
    }
}

fields! {
    Image in object::IMAGE {
        pub owns: Owns,
        pub headers: Addr,
        pub header_count: u32,
        /// Set if it was found by searching for the name of its file, to which it then answers.
        pub file_name_hash: u32,
        /// Whose DT_RPATH it inherits.
        pub loaded_by: Option<Object<P>>,
        device: u32,
        inode_low: u32,
        inode_high: u32,
        /// On the heap: the names of its DT_AUXILIARY, DT_FILTER and DT_NEEDED entries, in that order, each replaced
        /// by its object when that is found.
        pub(super) needed_list: Ram,
        pub needed_count: u32,
    }
}

part! {
    /// The memory behind a segment.
    pub struct Backing(segment: Segment);
}

fields! {
    Backing in segment::BACKING {
        /// The file mapping that starts with this segment, if the loader made one.
        pub mapping: Addr,
        pub mapping_size: u32,
        pub is_on_heap: bool,
        /// For code in RAM on a chip with two buses, how far below its start it is written.
        pub bus_distance: u32,
    }
}

impl<P: Platform> Backing<P> {
    /// Where it can be written, if it is in RAM.
    pub(super) fn in_ram(self) -> Ram {
        buses::data_side(self.segment.run_at(), self.bus_distance())
    }

    /// The kernel that has `fork` swaps a page's bytes between processes, and flushes nothing. So with two buses, code
    /// shares no page with data: a block that crosses a boundary has a mapping of its own.
    pub(super) fn size_on_heap(size: u32, bus_distance: u32) -> u32 {
        if bus_distance == 0 { size } else { size.max(PAGE + 1) }
    }

    /// For code that the kernel has put in RAM.
    pub fn note_bus_distance(self, distance: u32) {
        self.set_bus_distance(distance);
    }

    /// Only for the ESP32-S3: how far below it the data bus shows it.
    pub fn data_bus_shift(self) -> u32 {
        xtensa_fdpic_abi::buses::data_bus_shift(self.segment.run_at(), self.bus_distance())
    }
}

impl<P: Platform> Image<P> {
    pub fn elf(self) -> Elf<P> {
        self.object.elf()
    }

    /// The map that follows its segments. The kernel's is the public one, for the files that the kernel mapped.
    pub(super) fn own_load_map(self) -> LoadMap<P> {
        LoadMap::new(self.platform, self.elf().segments_end())
    }

    /// Its direct dependencies; `None` for one that a failing start did not find.
    pub fn needed(self) -> Array<P, Option<Object<P>>> {
        Array::at(self.platform, self.needed_list(), self.needed_count())
    }

    /// Those of [`Image::needed`] that come before it in every scope. It stands in itself for an auxiliary one that
    /// is absent.
    pub fn filtees(self) -> Array<P, Option<Object<P>>> {
        Array::at(self.platform, self.needed_list(), self.elf().filtee_count().min(self.needed_count()))
    }

    pub(super) fn own(self, table: Owns) {
        self.set_owns(self.owns() | table);
    }

    pub(super) fn set_identity(self, info: &FileInfo) {
        self.set_device(info.device);
        self.set_inode_low(info.inode[0]);
        self.set_inode_high(info.inode[1]);
    }

    pub(super) fn is_file(self, info: &FileInfo) -> bool {
        self.inode_low() == info.inode[0]
            && self.inode_high() == info.inode[1]
            && self.device() == info.device
    }

    /// An `LD_DEBUG=libs` line about this object.
    pub fn trace(self, text: Text) {
        self.object.linker().trace(Trace::LIBS, text, self.object.path(), self.elf().base(), self.got());
    }

    /// An object that is never unloaded can let the heap have the rest of its large segments' pages.
    pub(super) fn share_slack(self, held: Held) {
        for segment in self.elf().segments() {
            let backing = Backing::of(segment);
            if backing.is_on_heap() && segment.run_at().in_page() + segment.size() > PAGE {
                self.object.linker().adopt_slack(held, backing.in_ram(), segment.size());
            }
        }
    }

    /// For when the object that loaded it goes first.
    pub fn forget_requester(self, _: Held) {
        self.set_loaded_by(None);
    }

    /// Forgets every other object. Doing so twice is harmless.
    pub fn disconnect(self, held: Held) {
        let size = self.needed_count() * 4;
        self.set_needed_count(0);
        in_order();
        self.object.free(held, self.needed_list(), size);
        self.set_needed_list(Ram::NULL);
        self.forget_requester(held);
    }

    /// Gives back all that loading took, and the object itself, which must not be in the chain. Every field may still
    /// be 0, so this also undoes a failed load.
    pub fn release(self, held: Held) {
        let (object, elf) = (self.object, self.elf());
        let free_copy = |table: Addr, size| object.free(held, Heap::<P>::block_at(table), size);
        self.disconnect(held);
        object.free(held, elf.version_names(), elf.version_count() * 4);
        if self.owns().contains(Owns::STRINGS) {
            free_copy(elf.strings(), elf.strings_size());
        }
        if self.owns().contains(Owns::HEADERS) {
            free_copy(self.headers(), self.header_count() * ProgramHeader::BYTES);
        }
        for backing in elf.segments().map(Backing::of) {
            if backing.is_on_heap() {
                object.free(
                    held,
                    backing.in_ram(),
                    Backing::<P>::size_on_heap(backing.segment.size(), backing.bus_distance()),
                );
            } else if backing.mapping_size() != 0 {
                give_back(self.platform, backing.mapping(), backing.mapping_size());
            }
        }
        self.free_constants_map(held);
        if !elf.first_segment().is_null() {
            let end = elf.segments_end() + LoadMap::<P>::size(self.own_load_map().count());
            object.free(held, elf.first_segment(), end - elf.first_segment());
        }
        object.free_block(held);
    }

    pub(super) fn free_constants_map(self, held: Held) {
        if let Some(map) = self.constants_map() {
            self.object.free(held, map.place(), LoadMap::<P>::size(map.count()));
            self.set_constants_map(None);
        }
    }
}
