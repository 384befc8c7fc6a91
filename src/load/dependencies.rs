//! Loading what objects need, breadth first.

use super::{Purpose, Request};
use crate::linker::Mode;
use crate::report::STANDARD_OUTPUT;
use crate::support::{Array, Word};
use crate::{Linker, Object, Platform, Result, Str, Text};

impl<P: Platform> Linker<P> {
    /// Resolves the DT_NEEDED entries of `first` and of every later object, the ones that this adds included.
    #[inline(never)]
    pub(crate) fn load_dependencies(self, first: Object<P>) -> Result<()> {
        for object in first.and_later() {
            let entries: Array<P, u32> =
                Array::at(self.platform, object.needed_list(), object.needed_count());
            for index in 0..object.needed_count() {
                let name = Str::at(self.platform, entries.cell(index).get());
                let mut found = self.load_needed(name, object);
                if found.is_none() && object.is_auxiliary(index) {
                    self.forget_error();
                    found = Some(object);
                }
                entries.cell(index).set(found.to_word());
                if found.is_none() {
                    self.miss_library(name)?;
                }
            }
        }
        Ok(())
    }

    /// On `None` the reason is in the error buffer.
    #[inline(never)]
    pub(crate) fn load_needed(self, name: Str<P>, requester: Object<P>) -> Option<Object<P>> {
        let count = self.object_count();
        let request = Request { linker: self, name, requester: Some(requester), purpose: Purpose::Library };
        let object = request.find().ok()??;
        if self.is(Mode::LIST) && self.object_count() != count {
            self.list(name, object);
        }
        Some(object)
    }

    #[cold]
    #[inline(never)]
    fn miss_library(self, name: Str<P>) -> Result<()> {
        if !self.is(Mode::LIST) {
            return self.carry_on();
        }
        self.print(STANDARD_OUTPUT, Text::ListMissing, name.address(), 0, 0);
        self.enter(Mode::FAILING);
        // A file that was there but would not do deserves its explanation.
        if self.is_plain_absence(name) {
            self.forget_error()
        } else {
            self.report_fatal()
        }
        Ok(())
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn list(self, name: Str<P>, object: Object<P>) {
        self.print(STANDARD_OUTPUT, Text::ListFound, name.address(), object.path().address(), object.base());
    }
}
