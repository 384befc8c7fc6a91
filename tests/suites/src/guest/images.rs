//! The `image` suite: users' own ESP32-S3 images, with only our loader swapped in.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use rayon::prelude::*;
use xtask::board::Board;
use xtask::root::Loader;
use xtask::system;
use xtensa_fdpic::bench::COUNTED;
use xtensa_fdpic::emulator::{self, Image, Job, Machine, Subject, Trial};
use xtensa_fdpic::install::Settings;
use xtensa_fdpic::output::Output;

use super::case::Case;
use super::likeness::{add_case, check_case};
use super::watch;
use crate::session::{Session, open_image};

/// Names a folder with a kernel, a table and /etc but no root. Each image's root is then booted with those too.
const PARTS: &str = "XTENSA_FDPIC_PARTS";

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
        session
            .test(&format!("{prefix}/login"), || boots_to_login(&|loader| open_image(path, loader), loader));
        compare_commands(session, &prefix, &|loader| open_image(path, loader), loader, &COMMANDS);
        if let Some(parts) = env::var_os(PARTS).filter(|parts| !parts.is_empty()) {
            check_with_parts(session, &format!("{prefix}/with-parts"), path, parts.into(), loader);
        }
        for case in cases.iter().filter(|case| case.on_images) {
            session.test(&format!("{prefix}/{}", case.name), || {
                let own = open_image(path, loader)?;
                add_case(&own.root, case)?;
                check_case(&mut Machine::boot(&case.set_up(own.image_with_agent()?.strict()), &[])?, case)
            });
        }
    });
    for path in &paths {
        watch::on_image(session, &format!("image/{}", path.file_name().unwrap_or_default().display()), path);
    }
    Ok(())
}

/// Makes a copy of one system, with a loader.
type Open<'a> = &'a dyn Fn(&Loader) -> Result<Trial>;

fn check_with_parts(session: &Session, prefix: &str, path: &Path, parts: PathBuf, loader: &Loader) {
    let open = |loader: &Loader| {
        let (subject, output) =
            (Subject { parts: Some(parts.clone()), ..xtask::tool::subject(path)? }, Output::default());
        let (trial, installer) = (Trial::open(&subject, &output)?, loader.installer(Settings::default())?);
        installer.iter().try_for_each(|installer| installer.install_in(&trial.root, &output)).map(|()| trial)
    };
    session.test(&format!("{prefix}/login"), || boots_to_login(&open, loader));
    // The kernel's threads come and go, and `/` shows how many there are, the time, and the loader's size.
    let steady = COUNTED.map(|(_, command)| match command.split(' ').next().unwrap_or_default() {
        "/bin/ps" => ("/bin/ps", format!("{command} | sed -n '1,2p; s/.*syslogd.*/syslogd/p' | uniq")),
        "/bin/ls" => ("/bin/ls", format!("{command} | grep -vE ' (dev|etc|lib|proc|run|sys|tmp)$'")),
        program => (program, format!("{command}; echo $?")),
    });
    compare_commands(
        session,
        prefix,
        &open,
        loader,
        &steady.each_ref().map(|(program, script)| (*program, &**script)),
    );
}

/// The image's own init and scripts, and nothing of ours but the loader.
fn boots_to_login(open: Open, loader: &Loader) -> Result<()> {
    let verdicts = |loader| {
        let console = emulator::console_until(&open(loader)?.image()?.checking_stacks(), "login: ")?;
        anyhow::Ok([console.matches("OK\n").count(), console.matches("FAIL\n").count()])
    };
    let (stock, ours) = (verdicts(&Loader::Stock)?, verdicts(loader)?);
    ensure!(ours == stock, "the start-up scripts said OK and FAIL {ours:?} times, and {stock:?} under stock");
    Ok(())
}

fn compare_commands(session: &Session, prefix: &str, open: Open, loader: &Loader, commands: &[(&str, &str)]) {
    let name = |program: &str| format!("{prefix}/command/{}", program.rsplit('/').next().unwrap_or_default());
    let wanted = Vec::from_iter(commands.iter().filter(|(program, _)| session.wants(&name(program))));
    let boot = |image: Image| Machine::boot(&image.checking_stacks(), &[]);
    let compare = || {
        let own = open(loader)?;
        let mut ours = boot(own.image_with_agent()?.strict())?;
        let mut stock = boot(open(&Loader::Stock)?.image_with_agent()?)?;
        for (program, script) in &wanted {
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
    };
    if !wanted.is_empty()
        && let Err(error) = compare()
    {
        session.record(&format!("{prefix}/command"), Err(error));
    }
}
