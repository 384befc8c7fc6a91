//! Giving back all that an object holds. Every field may still be 0, so this also undoes a failed load.

use crate::abi::LoadMap;
use crate::elf::PROGRAM_HEADER_SIZE;
use crate::support::{give_back, in_order};
use crate::{Object, Platform, State};

impl<P: Platform> Object<P> {
    /// Frees everything that refers to other objects or to threads. Doing so twice is harmless.
    #[inline(never)]
    pub(crate) fn disconnect(self) {
        let size = self.needed_count() * 4;
        self.set_needed_count(0);
        self.set_filtee_count(0);
        in_order();
        self.free(self.needed_list(), size);
        self.set_needed_list(0);
        self.free_scope();
        self.free_bindings();
        self.release_tls();
        self.set_group(None);
        self.set_loaded_by(None);
    }

    /// The object must not be in the chain.
    #[inline(never)]
    pub(crate) fn release(self) {
        self.disconnect();
        self.free_descriptors(0);
        self.free(self.version_names(), self.version_count() * 4);
        if self.is(State::OWNS_STRINGS) {
            self.free(self.strings(), self.strings_size());
        }
        if self.is(State::OWNS_HEADERS) {
            self.free(self.headers(), self.header_count() * PROGRAM_HEADER_SIZE);
        }
        for segment in self.segments() {
            if segment.is_on_heap() {
                self.free(segment.in_ram(), segment.size());
            } else if segment.mapping_size() != 0 {
                give_back(self.platform, segment.mapping(), segment.mapping_size());
            }
        }
        if self.first_segment() != 0 {
            self.free(self.constants_map(), LoadMap::<P>::size(self.own_load_map().count() + 1));
            let end = self.segments_end() + LoadMap::<P>::size(self.own_load_map().count());
            self.free(self.first_segment(), end - self.first_segment());
        }
        self.linker().free_string(self.path());
        self.free(self.address(), Self::SIZE);
    }
}
