//! An object as the subject of a message: its name, and the log that its failures go to.

use super::log::{Failed, Log};
use crate::handles::{Object, Str};
use crate::memory::ToWord;
use crate::platform::{Errno, Platform};
use crate::support::fields;
use crate::texts::Text;

fields! { Object in object::PATH { pub path: Str<P>, } }
fields! { Object in object::LOG { pub(crate) log: Log<P>, } }

impl<P: Platform> Object<P> {
    pub(crate) fn introduce(self, path: Str<P>, log: Log<P>) {
        self.set_path(path);
        self.set_log(log);
    }

    pub(crate) fn fail_with(self, text: Text, first: impl ToWord, second: impl ToWord) -> Failed {
        self.fail_with_words(text, first.to_word(), second.to_word())
    }

    #[cold]
    fn fail_with_words(self, text: Text, first: u32, second: u32) -> Failed {
        self.log().fail(self.path(), text, first, second)
    }

    #[cold]
    pub(crate) fn fail(self, text: Text) -> Failed {
        self.fail_with(text, 0, 0)
    }

    /// Fails because the table called `what` contradicts the rest of the file.
    #[cold]
    pub(crate) fn damaged(self, what: Text) -> Failed {
        self.fail_with(Text::Damaged, Str::constant(self.platform, what), 0)
    }

    #[cold]
    pub(crate) fn unreadable(self, errno: Errno) -> Failed {
        self.fail_with(Text::CannotRead, errno.0, 0)
    }

    #[cold]
    pub(crate) fn lacks_memory(self, size: u32) -> Failed {
        self.fail_with(Text::NoMemory, size, 0)
    }

    #[cold]
    pub(crate) fn lacks_symbol(self, name: Str<P>, version: Option<Str<P>>) -> Failed {
        self.fail_with(
            if version.is_some() { Text::UndefinedVersion } else { Text::Undefined },
            name,
            version,
        )
    }
}
