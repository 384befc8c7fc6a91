//! `dladdr`, `dlinfo` and `dl_iterate_phdr`.

use super::FAILURE;
use crate::abi::Descriptor;
use crate::elf::constants::STT_FUNC;
use crate::support::{Word, record};
use crate::tls::Thread;
use crate::{Linker, Object, Platform, Result, State, Str, Text};

const RTLD_DI_LMID: u32 = 1;
const RTLD_DI_LINKMAP: u32 = 2;
const RTLD_DI_ORIGIN: u32 = 6;
const RTLD_DI_TLS_MODID: u32 = 9;
const RTLD_DI_TLS_DATA: u32 = 10;
const RTLD_DI_PHDR: u32 = 11;

record! {
    /// `Dl_info`.
    pub struct AddressInfo {
        file_name: Str<P>,
        file_base: u32,
        symbol_name: Option<Str<P>>,
        symbol_address: u32,
    }
}

record! {
    /// uClibc-ng's `struct dl_phdr_info`, without the optional members. A size that covered those would turn on a
    /// cache in libgcc's unwinder, which is safe only if callbacks take turns.
    pub struct PhdrInfo {
        load_map: u32,
        got: u32,
        name: Str<P>,
        headers: u32,
        header_count: u32,
    }
}

pub const PHDR_INFO_SIZE: u32 = size_of::<PhdrInfoLayout>() as u32;

impl<P: Platform> Linker<P> {
    /// For a function, `dli_saddr` is a function pointer. Only libc is given the code's address, from which its
    /// `backtrace_symbols` works out an offset.
    pub fn dladdr(self, address: u32, info: u32, caller: u32) -> u32 {
        self.lock();
        let address = self.on_instruction_bus(address);
        let described = self.objects().find_map(|object| Some((object, object.described_by(address)?.get())));
        let found = described.or_else(|| Some((self.object_holding(address)?, address)));
        if let Some((object, target)) = found {
            let info = AddressInfo::at(self.platform, info);
            let symbol = object.symbol_covering(target);
            info.set_file_name(object.path());
            info.set_file_base(object.base());
            info.set_symbol_name(symbol.and_then(|symbol| Some(object.for_reading(symbol.name().ok()?))));
            info.set_symbol_address(symbol.map_or(0, |symbol| match symbol.attributes().kind() {
                STT_FUNC if target != address => address,
                STT_FUNC if !self.caller_at(caller).is(State::LIBC) && !self.is_interrupted() => {
                    symbol.pointer().inspect_err(|_| self.forget_error()).unwrap_or(symbol.address())
                }
                _ => symbol.address(),
            }));
        }
        self.unlock();
        found.is_some().into()
    }

    pub fn dlinfo(self, handle: u32, request: u32, result: u32) -> u32 {
        self.lock();
        let answered = self.object_of(handle, Text::Dlinfo).and_then(|object| object.answer(request, result));
        self.leave_with(answered, FAILURE)
    }

    /// `info` is [`PHDR_INFO_SIZE`] bytes of the caller's stack. No lock is held during a callback; the object
    /// that it is looking at stays mapped even if it is closed.
    pub fn dl_iterate_phdr(self, callback: u32, data: u32, info: u32) -> u32 {
        let (callback, info) = (Descriptor::at(self.platform, callback), PhdrInfo::at(self.platform, info));
        let (mut status, mut held_closed) = (0, false);
        self.lock();
        for object in self.objects() {
            if object.is(State::READY) && !object.is(State::CLOSED) {
                info.set_load_map(if object.constants_map() == 0 {
                    object.load_map()
                } else {
                    object.constants_map()
                });
                info.set_got(object.got());
                // The program's is empty, and in RAM as the others are.
                info.set_name(object.path().skip(if object == self.program() {
                    object.path().len()
                } else {
                    0
                }));
                info.set_headers(object.headers());
                info.set_header_count(object.header_count());
                object.set_pins(object.pins() + 1);
                self.unlock();
                status = self.platform.call(
                    info.address(),
                    PHDR_INFO_SIZE,
                    data,
                    callback.entry(),
                    callback.got(),
                );
                self.lock();
                object.set_pins(object.pins() - 1);
                held_closed |= object.is(State::CLOSED);
            }
            if status != 0 {
                break;
            }
        }
        if held_closed && !self.is_interrupted() {
            self.release_closed();
        }
        self.unlock();
        status
    }
}

impl<P: Platform> Object<P> {
    fn answer(self, request: u32, result: u32) -> Result<u32> {
        let value = match request {
            RTLD_DI_LMID => 0,
            RTLD_DI_LINKMAP => self.to_word(),
            RTLD_DI_TLS_MODID => self.tls_module(),
            RTLD_DI_TLS_DATA => Thread::current(self.platform).block(self),
            RTLD_DI_PHDR => self.headers(),
            RTLD_DI_ORIGIN => {
                let scratch = self.linker().scratch().cleared();
                if !self.push_origin() {
                    return Err(self.fail(Text::NoOrigin));
                }
                self.platform.copy(result, scratch.finish().address(), scratch.length() + 1);
                return Ok(0);
            }
            _ => return Err(self.fail_with(Text::BadRequest, request, 0)),
        };
        self.platform.store(result, value);
        Ok(if request == RTLD_DI_PHDR { self.header_count() } else { 0 })
    }
}
