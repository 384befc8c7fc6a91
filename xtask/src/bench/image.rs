//! `cargo xtask bench --image`: everyday commands on a user's own system, booted through its own init.

use std::path::Path;

use anyhow::{Result, ensure};
use rayon::prelude::*;

use super::{numbers, programs};
use crate::board::Board;
use crate::qemu::Machine;
use crate::root::{Image, Loader, UsersImage};
use crate::system;

pub(super) const MEASURE: &str = "/bench/measure";

/// Those whose program the image lacks are left out.
const COUNTED: [(&str, &str); 8] = [
    ("`true`", "/bin/true"),
    ("`wpa_supplicant -v`", "/usr/sbin/wpa_supplicant -v"),
    ("`ls -l /`", "/bin/ls -l /"),
    ("`ps`", "/bin/ps"),
    ("`sort /etc/services`", "/usr/bin/sort /etc/services"),
    ("`iw help`", "/usr/sbin/iw help"),
    ("`seq 1000`", "/usr/bin/seq 1000"),
    ("Shell loop", "/bin/sh -c 'i=0; while [ $i -lt 50 ]; do i=$((i+1)); done'"),
];
const SHELL: &str = "/bin/sh -c 'echo; read line'";
/// A preemptible kernel frees some things only every five seconds.
const FREE_RAM: &str = "/bin/sh -c 'sleep 6; echo 3 > /proc/sys/vm/drop_caches; while read key kib unit; do [ $key = MemFree: ] && echo $((kib * 1024)); done < /proc/meminfo; :'";

pub fn bench(path: &Path) -> Result<()> {
    let mut own = UsersImage::open(path)?;
    let is_there = |command: &str| {
        own.root.host_path(command.split(' ').next().unwrap_or_default()).is_ok_and(|file| file.exists())
    };
    let mut rows = vec![("Boot to the login", "")];
    rows.extend(COUNTED.into_iter().filter(|(_, command)| is_there(command)));
    system::emulator(Board::Esp32s3)?;
    own.root.add(&programs::measuring()?.join("measure"), MEASURE)?;
    let (ours, mut images) = (Loader::ours()?, Vec::new());
    for loader in [&Loader::Stock, &ours, &ours.with_fast_constants()] {
        own.root.use_loader(loader)?;
        images.push(own.image_with_agent()?);
    }

    let measure_all = |ram: &str| {
        let counts = rows.iter().map(|(_, command)| format!("{MEASURE} count {command}"));
        let commands: Vec<String> =
            counts.chain([FREE_RAM.into(), format!("{MEASURE} {ram} {SHELL}")]).collect();
        images.par_iter().map(|image| measure(image, &commands)).collect::<Result<Vec<_>>>()
    };
    // Some images have no room for 16 shells.
    let columns = measure_all("ram").or_else(|_| measure_all("ram-few"))?;
    let print_table = |heading: &str, titles: &[&str], first_row: usize, item: usize| {
        println!(
            "| {heading} | Stock | Ours | Ratio | With fast constants | Ratio |\n|---|--:|--:|--:|--:|--:|"
        );
        for (row, title) in (first_row..).zip(titles) {
            let [stock, ours, fast] = [0, 1, 2].map(|column| columns[column][row][item]);
            println!("| {title} | {stock} | {ours} | {:.3} | {fast} | {:.3} |", ours / stock, fast / stock);
        }
        println!();
    };
    let titles: Vec<&str> = rows.iter().map(|(title, _)| *title).collect();
    print_table("Instructions", &titles, 0, 0);
    print_table("Traps", &titles, 0, 1);
    print_table("Bytes of RAM", &["Free after boot", "Each shell"], rows.len(), 0);
    Ok(())
}

/// With instructions counted. Linux 6.5 finds no partitions at the fastest rate, so a slower one is tried next.
pub(super) fn boot(image: &Image, flags: &[&str]) -> Result<Machine> {
    let at = |rate| Machine::boot(image, &[&["-icount", rate], flags].concat());
    at("shift=0").or_else(|_| at("shift=2"))
}

fn measure(image: &Image, commands: &[String]) -> Result<Vec<Vec<f64>>> {
    let mut machine = boot(image, &[])?;
    let mut measure = |command: &String| {
        let numbers = numbers(&mut machine, command)?;
        ensure!(numbers[0] > 0.0, "`{command}` measured nothing");
        machine.drop_caches().map(|()| numbers)
    };
    commands.iter().map(&mut measure).collect()
}
