//! Ready-made files.

use std::collections::BTreeSet;

use crate::*;

/// The size of `struct pthread`, which lies just below a thread pointer.
pub(crate) const PTHREAD_SIZE: u32 = 1088;

/// Enough relocations for an object's calls to be deferred.
pub const MANY: usize = 128;
pub const TLS_VALUE: u32 = 0x7157_0001;

/// Has what the loader looks for in uClibc-ng.
pub fn libc() -> Image {
    let mut image = Image::library(LIBC).needs("ld-uClibc.so.1");
    image.variable("__environ", 0);
    image.variable("_thread_db_sizeof_pthread", PTHREAD_SIZE);
    image.function("puts");
    image.function("dlopen");
    image.refer(R_XTENSA_FUNCDESC_VALUE, "dlopen");
    image.refer(R_XTENSA_GLOB_DAT, "_dl_pagesize");
    add_tls(&mut image, "errno", 8, 4);
    image
}

/// Gives an image a TLS block that starts with the variable `name`, which holds [`TLS_VALUE`].
pub fn add_tls(image: &mut Image, name: &str, size: u32, alignment: u32) {
    image.tls = Some(Tls { image_offset: image.words(&[TLS_VALUE]), image_size: 4, size, alignment });
    image.add(Symbol::new(name, STT_TLS, Place::Tls(0)));
}

/// A library with one function, a DT_INIT and a DT_FINI.
pub fn library(soname: &str, function: &str) -> Image {
    let mut image = Image::library(soname);
    image.function(function);
    for tag in [DT_INIT, DT_FINI] {
        let place = image.code();
        image.tags.push((tag, place));
    }
    image
}

/// Keeps the GOTs of the [`library`] images that are initialised and not finalised. Each call must change that.
pub fn note_life(live: &mut BTreeSet<u32>, call: Call) {
    // DT_FINI is at a multiple of eight in the file, just after DT_INIT.
    assert!(if call.entry % 8 == 4 { live.insert(call.got) } else { live.remove(&call.got) });
}

/// Adds an array of `count` new functions, and returns them.
pub fn add_array(image: &mut Image, tag: u32, size_tag: u32, count: u32) -> Vec<Place> {
    let (text, start) = (image.section(Place::Code(0)), image.words(&vec![0; count as usize]));
    image.tags.push((tag, Place::Data(start)));
    image.tag(size_tag, count * 4);
    let add = |index: u32| {
        let (place, addend) = (Place::Data(start + index * 4), image.code_size);
        image.relocations.push(Relocation { place, kind: R_XTENSA_SYM32, symbol: Some(text), addend });
        image.code()
    };
    (0..count).map(add).collect()
}

/// Pads the relocations until calls are deferred.
pub fn defer_calls(image: &mut Image) {
    let nothing = Relocation { place: Place::Absolute(0), kind: R_XTENSA_NONE, symbol: None, addend: 0 };
    image.relocations.resize(MANY.max(image.relocations.len()), nothing);
}

/// Changes the types to those of the older linker.
pub fn with_old_numbers(mut image: Image) -> Image {
    for index in 0..image.relocations.len() {
        let Relocation { place, kind, symbol, addend } = image.relocations[index];
        match (kind, place, symbol) {
            (R_XTENSA_FUNCDESC | R_XTENSA_FUNCDESC_VALUE | R_XTENSA_TLSDESC, ..) => {
                image.relocations[index].kind -= 1;
            }
            (R_XTENSA_SYM32, Place::Data(offset), Some(section)) => {
                let target = image.address(image.symbols[section].place) + addend;
                image.pointers.push((offset, Place::Absolute(target)));
                image.relocations[index] = Relocation { place, kind: OLD_RELATIVE, symbol: None, addend: 0 };
            }
            _ => {}
        }
    }
    image
}

/// Where [`with_short_got`] puts the GOT in the data.
pub const SHORT_GOT: u32 = 64;

/// Gives it the older numbers and a GOT of three words, which a zero word and then other data follow.
pub fn with_short_got(mut image: Image) -> Image {
    assert!(image.data.len() <= SHORT_GOT as usize);
    image.data.resize(SHORT_GOT as usize + 16, 0);
    image.tags.push((DT_PLTGOT, Place::Data(SHORT_GOT)));
    let pointer = image.relocate(OLD_RELATIVE, None, 0);
    image.pointers.push((pointer, Place::Code(0)));
    with_old_numbers(image)
}

/// `libbase.so`: versions, TLS too large to be static, and a GNU hash table.
pub fn base() -> Image {
    let mut image = library("libbase.so", "base");
    image.has_gnu_hash = true;
    image.versions = vec!["V1".into(), "V2".into()];
    for (version, is_hidden_version) in [("V1", true), ("V2", false)] {
        let symbol = Symbol::new("versioned", STT_FUNC, image.code());
        image.add(Symbol { version: Some(version.into()), is_hidden_version, ..symbol });
    }
    image.variable("base_data", 7);
    add_tls(&mut image, "base_tls", 700, 16);
    image
}

/// Adds every kind of table and relocation, with references to [`base`] and [`libc`].
pub fn with_everything(image: Image) -> Image {
    let mut image = image.needs("libbase.so").needs(LIBC);
    image.names.push((DT_RUNPATH, "$ORIGIN/more:/opt".into()));
    image.needed_versions.push(("libbase.so".into(), "V1".into()));
    image.add(Symbol { version: Some("V1".into()), ..Symbol::undefined("versioned") });
    image.add(Symbol { binding: STB_WEAK, ..Symbol::undefined("weak") });
    image.variable("data", 1);
    add_tls(&mut image, "tls", 24, 8);
    add_array(&mut image, DT_INIT_ARRAY, DT_INIT_ARRAYSZ, 6);
    add_array(&mut image, DT_FINI_ARRAY, DT_FINI_ARRAYSZ, 1);
    for name in ["puts", "base", "versioned", "weak"] {
        image.refer(R_XTENSA_FUNCDESC, name);
    }
    for name in ["puts", "base", "versioned"] {
        image.refer(R_XTENSA_FUNCDESC_VALUE, name);
    }
    for name in ["data", "base_data", "__stack_chk_guard"] {
        image.refer(R_XTENSA_GLOB_DAT, name);
    }
    image.refer(R_XTENSA_TLSDESC, "base_tls");
    image.refer(R_XTENSA_TLS_TPOFF, "errno");
    image.relocate(R_XTENSA_TLSDESC, None, 4);
    image.relocate(R_XTENSA_TLS_TPOFF, None, 4);
    (image.bss_size, image.data_alignment) = (13, Some(16));
    image
}

/// `libplugin.so`, whose function is `plugin`.
pub fn plugin() -> Image {
    with_everything(library("libplugin.so", "plugin"))
}

/// [`plugin`] in each form that takes another path through the loader.
pub fn plugins() -> Vec<Image> {
    let mut deferring = plugin();
    defer_calls(&mut deferring);
    let mut defining = Image { has_gnu_hash: true, bss_size: 9001, ..plugin() };
    defining.versions.push("P1".into());
    defining.function("hotreload_save");
    defining.function("hotreload_restore");
    let mut bare = Image::library("libplugin.so");
    bare.function("plugin");
    vec![plugin(), with_old_numbers(plugin()), deferring, defining, with_short_got(bare)]
}

/// An ET_EXEC whose crt1 shows where its .rofixup list is. The list holds the returned word of the data, which
/// points to the entry point.
pub fn with_fixups(mut image: Image) -> (Image, u32) {
    const ENTRY: u32 = 8;
    const L32R_A3_THEN_A4: [u8; 8] = [0x31, 0xfe, 0xff, 0x41, 0xfe, 0xff, 0, 0];
    (image.is_executable, image.entry) = (true, ENTRY);
    let pointer = image.words(&[0]);
    image.pointers.push((pointer, Place::Code(ENTRY)));
    let words = |places: [Place; 2]| places.map(|place| image.address(place).to_le_bytes()).concat();
    let ends = words([Place::Code(16), Place::Code(24)]);
    let list = words([Place::Data(pointer), Place::Data(image.got_offset())]);
    image.code = [&ends[..], &L32R_A3_THEN_A4, &list].concat();
    image.code_size = image.code_size.max(128);
    (image, pointer)
}

/// `/etc/ld.so.cache`, from names and paths.
pub fn cache(entries: &[(&str, &str)]) -> Vec<u8> {
    let (mut words, mut strings) = (vec![entries.len() as u32], Vec::new());
    for (name, path) in entries {
        words.push(1);
        for text in [name, path] {
            words.push(strings.len() as u32);
            strings.extend(text.bytes().chain([0]));
        }
    }
    let words = words.iter().flat_map(|word| word.to_le_bytes());
    b"ld.so-1.7.0\0".iter().copied().chain(words).chain(strings).collect()
}
