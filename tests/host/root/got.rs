//! Files whose linker reserves only the ABI's three words of the GOT.

use xtensa_fdpic_core::elf::constants::{DT_PLTGOT, OLD_FUNCDESC, OLD_RELATIVE};
use xtensa_fdpic_sim::image::{Image, Place, Relocation, Symbol};

use crate::sample;

/// The fourth word is a pointer, a function pointer, a variable, or spare.
fn libraries() -> [Image; 4] {
    let mut spare = Image { data_alignment: Some(8), ..sample::library("libui.so", &["draw"]) };
    spare.words(&[0; 4]);
    spare.tags.push((DT_PLTGOT, Place::Data(0)));
    let [mut pointer, mut function, mut variable] = [(); 3].map(|()| spare.clone());
    let named = Relocation { place: Place::Data(12), kind: OLD_RELATIVE, symbol: None, addend: 0 };
    pointer.relocations.push(named);
    pointer.pointers.push((12, Place::Code(0)));
    function.relocations.push(Relocation { kind: OLD_FUNCDESC, symbol: Some(0), ..named });
    variable.add(Symbol::variable("counter", Place::Data(12)));
    [pointer, function, variable, spare]
}

/// The simulator behind both commands would fail on a stray store.
#[test]
fn check_and_pack_accept_them() {
    for library in libraries() {
        let folder = sample::root();
        folder.add("/usr/lib/libui.so", &library);
        folder.run("check root", 0);
        folder.run("pack root/usr/lib/libui.so --output packed.so", 0);
        assert_ne!(folder.read("packed.so"), library.build());
        folder.write("root/usr/lib/libui.so", &folder.read("packed.so"), 0o755);
        folder.run("check root", 0);
    }
}
