//! Text may be in flash, where only a whole-word load works without a trap.

use xtensa_fdpic_testkit::*;

use crate::{PLUGIN, board_with_plugin};

#[test]
fn no_narrow_load_from_text() {
    let program = samples::with_fixups(samples::with_everything(Image::program().needs(PLUGIN))).0;
    let cache = samples::cache(&[("libbase.so", "/lib/libbase.so"), (PLUGIN, "/lib/libplugin.so")]);
    let execs = [Exec::new(PROGRAM), Exec::new(LOADER).argument(PROGRAM).variable("LD_DEBUG=all")];
    for (plugin, exec) in
        samples::plugins().iter().flat_map(|plugin| execs.iter().map(move |it| (plugin, it)))
    {
        let mut board = board_with_plugin();
        board.config.text_mapping = TextMapping::InPlaceUnaligned;
        board.add(PROGRAM, &program).add(PLUGIN, plugin).add("libsecond.so", plugin);
        let running = board.add_bytes("/etc/ld.so.cache", &cache[..]).exec(exec);
        assert!(running.has_started(), "{}", running.errors());
        let handle = running.dlopen("libsecond.so", LAZY).unwrap();
        running.dladdr(running.dlsym(handle, "plugin").unwrap()).unwrap();
        running.new_thread().unwrap();
        running.dlclose(handle).unwrap();
        running.linker().finalise();
        assert_eq!(running.counts().narrow_text_reads, 0);

        // The text is in place, so such a load would have been seen.
        running.process.load(running.object(PLUGIN).base());
        assert_eq!(running.counts().narrow_text_reads, 1);
    }
}
