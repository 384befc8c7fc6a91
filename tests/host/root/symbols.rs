//! What is said of symbols that are not there.

use xtensa_fdpic_sim::image::Image;

use crate::{assert_has, sample};

#[test]
fn a_debug_folder_says_when_there_were_no_symbols() {
    let folder = sample::root();
    folder.add("/bin/app", &Image { data_alignment: Some(4), ..sample::app() });
    folder.make_image();
    for root in ["root.cramfs -o new", "root"] {
        assert_has(
            &folder.run(&format!("pack {root} --debug-dir symbols"), 0).out,
            "4 of 4 files had no symbols to keep",
        );
    }
}
