//! The `image` suite: users' own ESP32-S3 images, with only our loader swapped in.

use std::path::Path;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use xtask::board::Board;
use xtask::root::Loader;
use xtask::system;
use xtensa_fdpic::emulator::{self, Job, Machine};

use super::case::Case;
use super::likeness::{add_case, check_case};
use crate::session::{Session, open_image};

/// Each prints the same in every boot. One whose program the image lacks is skipped.
const COMMANDS: [(&str, &str); 8] = [
    ("/bin/busybox", "busybox"),
    ("/bin/ls", "ls -R /bin /sbin /usr /etc/init.d"),
    (
        "/bin/sh",
        "i=0; while [ $i -lt 20 ]; do i=$((i + 1)); printf '%03d %x\\n' $i $((i * i)); done | sed 's/0/o/g'",
    ),
    ("/usr/bin/sort", "sort /etc/services | md5sum"),
    ("/usr/bin/awk", "awk -F: '{ printf \"%s %.2f\\n\", toupper($1), $3 / 3 }' /etc/passwd"),
    ("/usr/sbin/wpa_supplicant", "wpa_supplicant -v"),
    ("/usr/sbin/iw", "iw help"),
    ("/usr/sbin/dropbear", "dropbear -V"),
];

pub fn check(session: &Session) -> Result<()> {
    let paths = session.images()?;
    if paths.is_empty() {
        if session.wants("image/") {
            session.skip("image/", "no images were given with --images");
        }
        return Ok(());
    }
    let (loader, cases) = (session.loader()?, Case::load_all()?);
    system::emulator(Board::Esp32s3)?;
    system::toolchain()?;
    let loaders = [("", loader.clone()), ("/fast", loader.with_fast_constants())];
    let pairs = paths.par_iter().flat_map(|path| loaders.par_iter().map(move |loader| (path, loader)));
    pairs.for_each(|(path, (setting, loader))| {
        let prefix = format!("image/{}{setting}", path.file_name().unwrap_or_default().display());
        session.test(&format!("{prefix}/login"), || boots_to_login(path, loader));
        if let Err(error) = compare_commands(session, &prefix, path, loader) {
            session.record(&format!("{prefix}/command"), Err(error));
        }
        for case in cases.iter().filter(|case| case.on_images) {
            session.test(&format!("{prefix}/{}", case.name), || {
                let own = open_image(path, loader)?;
                add_case(&own.root, case)?;
                check_case(&mut Machine::boot(&own.image_with_agent()?.strict(), &[])?, case)
            });
        }
    });
    Ok(())
}

/// The image's own init and scripts, and nothing of ours but the loader.
fn boots_to_login(path: &Path, loader: &Loader) -> Result<()> {
    let verdicts = |loader| {
        let console = emulator::console_until(&open_image(path, loader)?.image()?, "login: ")?;
        anyhow::Ok([console.matches("OK\n").count(), console.matches("FAIL\n").count()])
    };
    let (stock, ours) = (verdicts(&Loader::Stock)?, verdicts(loader)?);
    ensure!(ours == stock, "the start-up scripts said OK and FAIL {ours:?} times, and {stock:?} under stock");
    Ok(())
}

fn compare_commands(session: &Session, prefix: &str, path: &Path, loader: &Loader) -> Result<()> {
    let name = |program: &str| format!("{prefix}/command/{}", program.rsplit('/').next().unwrap_or_default());
    if !COMMANDS.iter().any(|(program, _)| session.wants(&name(program))) {
        return Ok(());
    }
    let own = open_image(path, loader)?;
    let mut ours = Machine::boot(&own.image_with_agent()?.strict(), &[])?;
    let mut stock = Machine::boot(&open_image(path, &Loader::Stock)?.image_with_agent()?, &[])?;
    for (program, script) in COMMANDS.into_iter().filter(|(program, _)| session.wants(&name(program))) {
        if !own.root.is_file(program.as_ref()) {
            session.skip(&name(program), &format!("the image has no {program}"));
            continue;
        }
        let job = Job::new(["sh", "-c", script]);
        session.test(&name(program), || {
            let (expected, output) = (stock.run(&job)?, ours.run(&job)?);
            ensure!(expected.stdout.len() + expected.stderr.len() > 0, "it prints nothing under stock");
            ensure!(output == expected, "stock gave {expected:?}\nours gave {output:?}");
            Ok(())
        });
    }
    Ok(())
}
