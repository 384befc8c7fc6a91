//! A started program, which does what its C code would.

use std::collections::BTreeMap;
use std::ops::Deref;

use xtensa_fdpic_core::dl::{PHDR_INFO_SIZE, Source};
use xtensa_fdpic_core::platform::Routine;
use xtensa_fdpic_core::{Object, Outcome, Platform};
use xtensa_fdpic_sim::Usage;

use crate::samples::PTHREAD_SIZE;
use crate::{OpenFlags, Process};

pub struct Running {
    pub process: Process,
    pub outcome: Outcome,
}

/// All that a failed call must leave as it was.
#[derive(Debug, PartialEq, Eq)]
pub struct Holdings {
    pub usage: Usage,
    pub blocks: BTreeMap<u32, u32>,
    /// The address and the open count of each.
    pub objects: Vec<(u32, u32)>,
    pub globals: Vec<u32>,
    pub debugger_state: u32,
}

impl Deref for Running {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl Running {
    pub fn has_started(&self) -> bool {
        matches!(self.outcome, Outcome::Run { .. })
    }

    pub fn errors(&self) -> String {
        String::from_utf8_lossy(&self.standard_error()).into()
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&self.standard_output()).into()
    }

    fn strings_at(&self, vector: u32) -> Vec<String> {
        let pointers = (vector..).step_by(4).map(|at| self.word(at)).take_while(|pointer| *pointer != 0);
        pointers.map(|pointer| self.text(pointer)).collect()
    }

    pub fn arguments(&self) -> Vec<String> {
        self.strings_at(self.stack() + 4)
    }

    /// As crt1 finds it, after the arguments.
    pub fn environment(&self) -> Vec<String> {
        self.strings_at(self.stack() + 8 + self.word(self.stack()) * 4)
    }

    pub fn holdings(&self) -> Holdings {
        let linker = self.linker();
        Holdings {
            usage: self.usage(),
            blocks: self.blocks(),
            objects: linker.objects().map(|object| (object.address(), object.open_count())).collect(),
            globals: linker.globals().map(Object::address).collect(),
            debugger_state: linker.exports().debug_state(),
        }
    }

    /// If `action` fails, it must have run no code and must hold nothing.
    #[track_caller]
    pub fn without_trace(&self, action: impl FnOnce() -> Result<u32, String>) -> Result<u32, String> {
        let before = self.holdings();
        self.take_calls();
        let result = action();
        if let Err(message) = &result {
            assert_eq!(self.take_calls(), [], "{message}");
            assert_eq!(self.holdings(), before, "{message}");
        }
        result
    }

    pub fn name_of(&self, object: Object<&Process>) -> String {
        self.text(object.path().base_name().address())
    }

    /// The file names of the objects, in load order.
    pub fn names(&self) -> Vec<String> {
        self.linker().objects().map(|object| self.name_of(object)).collect()
    }

    /// The last object with this file name.
    #[track_caller]
    pub fn object(&self, name: &str) -> Object<&Process> {
        self.linker().objects().filter(|object| self.name_of(*object) == name).last().expect("it is loaded")
    }

    /// Where an object's `Place::Data` is.
    pub fn data(&self, name: &str, offset: u32) -> u32 {
        self.object(name).segments().last().expect("it has data").start() + offset
    }

    pub fn data_word(&self, name: &str, offset: u32) -> u32 {
        self.word(self.data(name, offset))
    }

    /// The file name of the object that has an address in a segment.
    pub fn owner(&self, address: u32) -> Option<String> {
        let holds = |object: &Object<&Process>| {
            object.segments().any(|segment| address.wrapping_sub(segment.start()) < segment.size())
        };
        self.linker().objects().find(holds).map(|object| self.name_of(object))
    }

    /// The owners of the code that has been called since this was last asked. All must still be loaded.
    pub fn take_callees(&self) -> Vec<String> {
        self.take_calls().iter().map(|call| self.owner(call.entry).expect("it is loaded")).collect()
    }

    /// Also lets the loader free the message.
    pub fn dlerror(&self) -> Option<String> {
        let message = Some(self.linker().dlerror()).filter(|at| *at != 0).map(|at| self.text(at));
        assert_eq!(self.linker().dlerror(), 0);
        message
    }

    fn result(&self, value: u32, has_failed: bool) -> Result<u32, String> {
        if has_failed { Err(self.dlerror().unwrap_or_default()) } else { Ok(value) }
    }

    pub fn dlopen(&self, name: impl AsRef<[u8]>, flags: OpenFlags) -> Result<u32, String> {
        let handle = self.with_string(name, |name| self.linker().dlopen(name, flags.bits(), 0));
        self.result(handle, handle == 0)
    }

    pub fn dlclose(&self, handle: u32) -> Result<u32, String> {
        self.result(0, self.linker().dlclose(handle) != 0)
    }

    pub fn dlsym(&self, handle: u32, name: &str) -> Result<u32, String> {
        self.dlsym_from(0, handle, name)
    }

    pub fn dlsym_from(&self, caller: u32, handle: u32, name: &str) -> Result<u32, String> {
        let address = self.with_string(name, |name| self.linker().dlsym(handle, name, 0, caller));
        self.result(address, address == 0)
    }

    pub fn dlvsym(&self, handle: u32, name: &str, version: &str) -> Result<u32, String> {
        let address = self.with_string(name, |name| {
            self.with_string(version, |version| self.linker().dlsym(handle, name, version, 0))
        });
        self.result(address, address == 0)
    }

    /// The file's path and the symbol's name.
    pub fn dladdr(&self, address: u32) -> Option<(String, Option<String>)> {
        let info = self.place(&[0; 16]);
        (self.linker().dladdr(address, info, 0) != 0).then(|| {
            (
                self.text(self.word(info)),
                Some(self.word(info + 8)).filter(|at| *at != 0).map(|at| self.text(at)),
            )
        })
    }

    /// The callback is the loader's first byte, and goes to the process's hook.
    pub fn dl_iterate_phdr(&self) -> u32 {
        let callback = self.place_words(&[self.linker().loader().base(), 0]);
        self.linker().dl_iterate_phdr(callback, 0, self.place(&[0; PHDR_INFO_SIZE as usize]))
    }

    pub fn place_words(&self, words: &[u32]) -> u32 {
        self.place(&words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>())
    }

    /// Returns the module, and the address of the slots.
    pub fn hotreload_register(&self, names: &[&str]) -> Result<(u32, u32), String> {
        let slots = self.place_words(&vec![0; names.len()]);
        let name = |name: &str| self.place(format!("{name}\0").as_bytes());
        let table: Vec<u32> = (0..).zip(names).flat_map(|(at, each)| [name(each), slots + at * 4]).collect();
        let module = self.linker().hotreload_register(self.place_words(&table), names.len() as u32);
        self.result(module, module == 0).map(|module| (module, slots))
    }

    pub fn hotreload(&self, module: u32, source: Source) -> Result<u32, String> {
        self.result(0, self.linker().hotreload(module, source, 0) != 0)
    }

    pub fn hotreload_path(&self, module: u32, path: &str) -> Result<u32, String> {
        self.with_string(path, |path| self.hotreload(module, Source::Path(path)))
    }

    pub fn hotreload_buffer(&self, module: u32, bytes: &[u8]) -> Result<u32, String> {
        self.hotreload(module, Source::Buffer { address: self.place(bytes), size: bytes.len() as u32 })
    }

    /// Does what `pthread_create` asks of the loader. Returns the thread pointer.
    pub fn new_thread(&self) -> Option<u32> {
        let (size, alignment) = self.linker().static_tls_info();
        let block = self.place(&vec![0xee; (PTHREAD_SIZE + size + alignment) as usize]);
        let pointer = (block + PTHREAD_SIZE).next_multiple_of(alignment);
        (self.linker().allocate_tls(pointer) != 0).then_some(pointer)
    }

    pub fn as_thread<T>(&self, pointer: u32, action: impl FnOnce() -> T) -> T {
        let own = self.thread_pointer();
        self.set_thread_pointer(pointer);
        let result = action();
        self.set_thread_pointer(own);
        result
    }

    pub fn is_deferred(&self, descriptor: u32) -> bool {
        self.word(descriptor) == self.routine(Routine::Deferred)
    }

    /// The code and the GOT that a call through a descriptor reaches, as asm/resolvers.S finds them. `None` if
    /// the process ends instead.
    pub fn call_target(&self, descriptor: u32) -> Option<(u32, u32)> {
        match self.word(descriptor + 4) {
            got if !self.is_deferred(descriptor) => Some((self.word(descriptor), got)),
            cookie if cookie & 1 != 0 => {
                self.linker().bind_deferred(cookie).map(|(entry, got)| (entry.get(), got))
            }
            bound => Some((self.word(bound), self.word(bound + 4))),
        }
    }

    /// The address that a TLS descriptor stands for in this thread, as asm/resolvers.S finds it.
    pub fn tls_target(&self, descriptor: u32) -> u32 {
        let (resolver, argument) = (self.word(self.word(descriptor)), self.word(descriptor + 4));
        if resolver == self.routine(Routine::StaticTls) {
            return self.thread_pointer() + argument;
        } else if resolver == self.routine(Routine::AbsentTls) {
            return argument;
        }
        assert_eq!(resolver, self.routine(Routine::DynamicTls));
        let slot = argument & 0x3ff;
        let group = (0..slot / 8).fold(self.word(self.thread_pointer() + 4), |group, _| self.word(group));
        self.word(group + 4 + slot % 8 * 4) + (argument >> 10)
    }
}
