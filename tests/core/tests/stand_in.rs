//! The file that plays the loader, whose names are read from the assembly.

use xtensa_fdpic_testkit::*;

#[test]
fn has_a_name_from_each_kind_of_declaration() {
    let running = Board::default().start();
    let owner = |address| running.owner(address).unwrap();
    for function in ["dlopen", "dlsym", "_dl_debug_state", "_dl_malloc"] {
        assert_eq!(owner(running.word(running.dlsym(RTLD_DEFAULT, function).unwrap())), "ld-uClibc.so.0");
    }
    for variable in ["_r_debug", "_dl_loaded_modules"] {
        assert_eq!(owner(running.dlsym(RTLD_DEFAULT, variable).unwrap()), "ld-uClibc.so.0");
    }
    assert_eq!(running.word(running.dlsym(RTLD_DEFAULT, "_dl_pagesize").unwrap()), 4096);
    assert!(running.dlsym(RTLD_DEFAULT, "ldso_finaliser").is_err());
}
