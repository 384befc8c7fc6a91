//! `dladdr`, `dlinfo` and `dl_iterate_phdr`.

use super::error::{FAILURE, answer};
use super::release::release_closed;
use super::symbol::pointer_in_c;
use super::uses::{Uses, object_of};
use crate::addr::{Addr, Ram};
use crate::arch::xtensa::descriptor::Callee;
use crate::arch::xtensa::load_map::LoadMap;
use crate::diagnostics::Result;
use crate::elf::constants::STT_FUNC;
use crate::handles::{Linker, Object, Str};
use crate::link::Links;
use crate::load::{Image, on_instruction_bus};
use crate::memory::{Memory, ToWord};
use crate::platform::Platform;
use crate::process::{Held, Life, Traits};
use crate::support::record;
use crate::texts::Text;
use crate::tls::{Block, Thread};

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
        file_base: Addr,
        symbol_name: Option<Str<P>>,
        symbol_address: u32,
    }
}

record! {
    /// uClibc-ng's `struct dl_phdr_info`, without the optional members. A size that covered those would turn on a
    /// cache in libgcc's unwinder, which is safe only if callbacks take turns.
    pub struct PhdrInfo {
        load_map: LoadMap<P>,
        got: Ram,
        name: Str<P>,
        headers: Addr,
        header_count: u32,
    }
}

pub const PHDR_INFO_SIZE: u32 = PhdrInfo::<()>::SIZE;

/// For a function, `dli_saddr` is a function pointer. Only libc is given the code's address, from which its
/// `backtrace_symbols` works out an offset.
pub fn dladdr<P: Platform>(
    linker: Linker<P>,
    held: Held,
    address: Addr,
    info: Ram,
    caller: Addr,
) -> Option<()> {
    let address = on_instruction_bus(linker, held, address);
    let described = linker
        .objects()
        .find_map(|object| Some((object, Links::of(object).described_by(held, address)?.code.get())));
    let (object, target) = described.or_else(|| Some((linker.object_holding(held, address)?, address)))?;
    let (info, symbol) = (AddressInfo::new(linker.platform, info), object.elf().symbol_covering(target));
    info.set_file_name(object.path());
    info.set_file_base(object.elf().base());
    info.set_symbol_name(symbol.and_then(|symbol| Some(Image::of(object).for_reading(symbol.name().ok()?))));
    info.set_symbol_address(symbol.map_or(0, |symbol| {
        match symbol.attributes().kind() {
            STT_FUNC if target != address => address.get(),
            STT_FUNC if !linker.caller_at(held, caller).has(Traits::LIBC) && !linker.is_interrupted() => {
                pointer_in_c(held, symbol)
                    .inspect_err(|_| linker.log().forget_error())
                    .unwrap_or(symbol.run_at().get())
            }
            _ => symbol.run_at().get(),
        }
    }));
    Some(())
}

pub fn dlinfo<P: Platform>(linker: Linker<P>, handle: u32, request: u32, result: Ram) -> u32 {
    answer(linker, FAILURE, |guard| {
        let held = guard.held();
        describe(held, object_of(linker, held, handle, Text::Dlinfo)?, request, result)
    })
}

fn describe<P: Platform>(held: Held, object: Object<P>, request: u32, result: Ram) -> Result<u32> {
    let (platform, image) = (object.platform, Image::of(object));
    let value = match request {
        RTLD_DI_LMID => 0,
        RTLD_DI_LINKMAP => object.to_word(),
        RTLD_DI_TLS_MODID => Block::of(object).module(),
        RTLD_DI_TLS_DATA => Thread::current(platform).copy_of(held, Block::of(object)).get(),
        RTLD_DI_PHDR => image.headers().get(),
        RTLD_DI_ORIGIN => {
            let scratch = object.linker().scratch(held).cleared();
            if !image.push_origin(held) {
                return Err(object.fail(Text::NoOrigin));
            }
            platform.put_copy(result, scratch.finish().start(), scratch.length() + 1);
            return Ok(0);
        }
        _ => return Err(object.fail_with(Text::BadRequest, request, 0)),
    };
    platform.put(result, value);
    Ok(if request == RTLD_DI_PHDR { image.header_count() } else { 0 })
}

/// No lock is held during a callback; the object that it is looking at stays mapped even if it is closed.
pub fn dl_iterate_phdr<P: Platform>(
    linker: Linker<P>,
    callback: Callee,
    data: u32,
    info: PhdrInfo<P>,
) -> u32 {
    linker.locked(|guard| {
        let (mut status, mut held_closed) = (0, false);
        for object in linker.objects() {
            if object.has_reached(Life::Ready) && !object.has_reached(Life::Closed) {
                let uses = Uses::of(object);
                info.fill(object);
                uses.set_pins(uses.pins() + 1);
                status =
                    linker.unlocked(guard, || callback.call(linker.platform, info, PHDR_INFO_SIZE, data));
                uses.set_pins(uses.pins() - 1);
                held_closed |= object.has_reached(Life::Closed);
            }
            if status != 0 {
                break;
            }
        }
        if held_closed && !linker.is_interrupted() {
            release_closed(linker, guard.held());
        }
        status
    })
}

impl<P: Platform> PhdrInfo<P> {
    fn fill(self, object: Object<P>) {
        let (image, path) = (Image::of(object), object.path());
        self.set_load_map(image.constants_map().unwrap_or(image.load_map()));
        self.set_got(image.got());
        // The program's is empty, and in RAM as the others are.
        self.set_name(path.skip(if object == object.linker().program() { path.len() } else { 0 }));
        self.set_headers(image.headers());
        self.set_header_count(image.header_count());
    }
}
