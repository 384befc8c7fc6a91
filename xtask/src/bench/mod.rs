//! `cargo xtask bench`: our loader, stock and a static build, in one run. docs/performance.md has the method.

mod programs;
mod trace;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use rayon::prelude::*;
use xtensa_fdpic::bench::Extra;
use xtensa_fdpic::bench::measure::{MEASURE, job, numbers};
use xtensa_fdpic::bench::ranking::Ranking;
use xtensa_fdpic::emulator::{Image, Machine};
use xtensa_fdpic::output::Output;

use self::trace::Text;
use crate::board::Board;
use crate::root::{INTERPRETER, Loader, Rootfs, TestRoot};
use crate::variant::System;
use crate::{guest_programs, loader, tool};

#[derive(clap::Args)]
pub struct Options {
    /// Measure the programs of the reference root, which users' linker made, in place of the project's
    #[arg(long)]
    reference: bool,
    /// The board to emulate
    #[arg(long, value_enum, default_value_t)]
    board: Board,
    /// Measure the commands of your own ESP32-S3 image: a flash dump, or the folder that has its parts
    #[arg(long, value_name = "PATH", conflicts_with = "reference")]
    image: Option<PathBuf>,
    /// Print the loader's instructions by function for this command, such as /bench/hello or '/bench/calls dlsym'.
    /// With --image, print every file's and the kernel's, and the instructions that trap
    #[arg(long, value_name = "COMMAND")]
    profile: Option<String>,
    /// Pack the image that gets our loader
    #[arg(long, requires = "image")]
    pack: bool,
    /// Profile the image with fast constants on
    #[arg(long, requires_all = ["image", "profile"])]
    fast_constants: bool,
    /// Measure our loader without start plans
    #[arg(long)]
    no_plans: bool,
}

/// A title, a command that prints one number, and the ratio to stock that is aimed at.
type Work = (&'static str, &'static str, Option<f64>);

const COMPARED: [Work; 16] = [
    ("Start, static program", "/bench/measure time /bench/static", None),
    ("Start, empty program", "/bench/measure time /bench/hello", Some(0.65)),
    ("Start, BusyBox `true`", "/bench/measure time /bin/true", Some(0.65)),
    ("Start, eight libraries", "LD_LIBRARY_PATH=/bench /bench/measure time /bench/eight", Some(0.30)),
    ("Start, empty program, `LD_BIND_NOW`", "LD_BIND_NOW=1 /bench/measure time /bench/hello", None),
    (
        "Start, eight libraries, `LD_BIND_NOW`",
        "LD_BIND_NOW=1 LD_LIBRARY_PATH=/bench /bench/measure time /bench/eight",
        None,
    ),
    ("RAM, static program", "/bench/measure ram /bench/static wait", None),
    ("RAM, empty program", "/bench/measure ram /bench/hello wait", Some(0.96)),
    ("RAM, BusyBox shell", "/bench/measure ram /bin/sh -c 'echo; read line'", None),
    ("RAM, eight libraries", "LD_LIBRARY_PATH=/bench /bench/measure ram /bench/eight wait", Some(0.80)),
    ("dlopen, dlsym and dlclose", "/bench/calls cycle", Some(0.7)),
    ("dlsym", "/bench/calls dlsym", Some(0.7)),
    ("Call with a dynamic TLS access", "/bench/calls tls", Some(1.0)),
    ("15 calls between libraries", "LD_LIBRARY_PATH=/bench /bench/calls call", None),
    (
        "15 calls between libraries, `LD_BIND_NOW`",
        "LD_BIND_NOW=1 LD_LIBRARY_PATH=/bench /bench/calls call",
        None,
    ),
    ("Start, shell script", "/bench/measure time /bin/sh -c 'for i in 1 2 3; do x=$((i * 2)); done'", None),
];
const TRACED: [(&str, &str); 2] = [("empty program", "/bench/hello"), ("BusyBox `true`", "/bin/true")];
/// 16 of the largest processes need more than the dc233c's usual RAM. The ESP32-S3 cannot have more.
const QEMU_FLAGS: [&str; 4] = ["-icount", "shift=0", "-m", "48M"];
const GROWING: [&str; 3] = ["libraries", "symbols", "relocations"];

/// One loader on the benchmark's root.
struct Contender {
    root: Rootfs,
    image: Image,
    board: Board,
}

impl Contender {
    fn new(board: Board, system: System, loader: &Loader, has_plans: bool) -> Result<Self> {
        let root = system.root()?;
        root.use_loader(loader)?;
        // The reference root has its own start-up programs, which stay.
        let (started, measuring) = (programs::started()?, programs::measuring()?);
        for entry in fs::read_dir(started)?.chain(fs::read_dir(measuring)?) {
            let entry = entry?;
            let destination = Path::new("/bench").join(entry.file_name());
            if root.resolve(&destination).is_err() {
                root.add(&entry.path(), destination)?;
            }
        }
        root.add(&guest_programs::measure()?, MEASURE)?;
        if has_plans {
            xtensa_fdpic::plan::make(&root)?;
        }
        let image = root.usual_image(board)?;
        Ok(Self { root, image, board })
    }

    /// Each measurement has a boot to itself, so that none inherits another's leaks or caches.
    fn measure(&self, command: &str) -> Result<f64> {
        Ok(numbers(&mut Machine::boot(&self.image, &QEMU_FLAGS)?, command)?[0])
    }

    fn text(&self) -> Result<Text> {
        Text::find(&self.root.host_path(INTERPRETER)?, &self.image, self.board)
    }
}

pub fn bench(options: &Options) -> Result<()> {
    if let Some(path) = &options.image {
        let (subject, loader, profile) =
            (tool::subject(path)?, Some(loader::build()?), options.profile.clone());
        let Options { pack, fast_constants, no_plans, .. } = *options;
        let options =
            xtensa_fdpic::bench::Options { subject, pack, loader, profile, fast_constants, no_plans };
        let folder = programs::started()?;
        let extras =
            [("Static program", "/bench/static", "static"), ("Empty program", "/bench/hello", "hello")]
                .map(|(title, path, name)| Extra { title, path, program: folder.join(name) });
        return xtensa_fdpic::bench::run_with(&options, &extras, &Output::default()).map(drop);
    }
    crate::system::prepare(options.board)?;
    let system = if options.reference { System::Reference } else { System::Project };
    if let Some(reason) = system.why_absent() {
        bail!("{reason}");
    }
    let ours = Contender::new(options.board, system, &Loader::ours()?, !options.no_plans)?;
    if let Some(command) = &options.profile {
        return print_profile(&ours, command);
    }
    let stock = Contender::new(options.board, system, &Loader::Stock, false)?;
    print_comparison(&stock, &ours)?;
    print_growth(&stock, &ours)
}

fn print_profile(ours: &Contender, command: &str) -> Result<()> {
    let symbols = loader::build()?.with_extension("so.debug");
    let counts = ours.text()?.executions(&ours.image, &job(command)?)?;
    print!("{}", Ranking::in_loader(counts, &fs::read(symbols)?, usize::MAX)?);
    Ok(())
}

fn print_comparison(stock: &Contender, ours: &Contender) -> Result<()> {
    println!("| Work | Stock | Ours | Ratio | Aim |\n|---|--:|--:|--:|--:|");
    for (title, command, aim) in COMPARED {
        let (theirs, mine) = rayon::join(|| stock.measure(command), || ours.measure(command));
        let (theirs, mine) = (theirs?, mine?);
        let verdict = |aim: f64| format!("{aim:.2}{}", if mine / theirs > aim { " (missed)" } else { "" });
        println!(
            "| {title} | {theirs} | {mine} | {:.2} | {} |",
            mine / theirs,
            aim.map(verdict).unwrap_or_default()
        );
    }
    let (stock_text, our_text) = (stock.text()?, ours.text()?);
    for (title, command) in TRACED {
        let job = job(command)?;
        let count = |text: &Text, contender: &Contender| text.count_narrow_loads(&contender.image, &job);
        let (theirs, mine) = rayon::join(|| count(&stock_text, stock), || count(&our_text, ours));
        println!("| Narrow loads from flash, {title} | {} | {} | | |", theirs?, mine?);
    }
    Ok(())
}

/// Every call is bound at once, which is the harder case. The empty program's cost is taken off.
fn print_growth(stock: &Contender, ours: &Contender) -> Result<()> {
    println!("\n| Ten times the | Measure | Stock | Growth | Ours | Growth |\n|---|---|--:|--:|--:|--:|");
    let ram = if ours.board.has_two_buses() { "ram-few" } else { "ram" };
    for (title, measure, argument) in [("Instructions", "time", ""), ("Bytes", ram, "wait")] {
        let cost = |contender: &Contender, folder: &str, program: &str| {
            contender.measure(&format!("LD_BIND_NOW=1 LD_LIBRARY_PATH={folder} /bench/measure {measure} {folder}/{program} {argument}"))
        };
        let contenders = [(stock, cost(stock, "/bench", "hello")?), (ours, cost(ours, "/bench", "hello")?)];
        for what in GROWING {
            let cells = contenders.par_iter().map(|(contender, empty)| {
                let extra = |scale: u32| {
                    anyhow::Ok(cost(contender, &format!("/bench/{what}-{scale}"), "main")? - empty)
                };
                let (small, large) = (extra(1)?, extra(10)?);
                let growth = if small > 0.0 { format!("{:.1}", large / small) } else { "-".into() };
                Ok(format!("{small} to {large} | {growth}"))
            });
            println!("| {what} | {title} | {} |", cells.collect::<Result<Vec<_>>>()?.join(" | "));
        }
    }
    Ok(())
}
