//! The page that `size --html` writes, in a real browser.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xtask::root::{Rootfs, TestRoot};

use super::browser::Browser;
use super::fixture::Tool;

/// Each would change the page's title if it were taken for markup. A file's name cannot have a slash.
const FILE_NAME: &str = "<img src=x onerror=document.title=1>&amp;\"'.so";
const SYMBOL_NAME: &str = "</script><b>";
const TILES: &str = "[...document.querySelectorAll('.tile')]";

pub fn works() -> Result<()> {
    let (tool, old, new, scratch) =
        (Tool::build()?, Rootfs::project()?, Rootfs::project()?, tempfile::tempdir()?);
    let (old_top, top, page) = (old.host_path("/")?, new.host_path("/")?, scratch.path().join("page.html"));
    let odd_path = format!("/lib/{FILE_NAME}");
    fs::write(
        new.host_path(&odd_path)?,
        with_odd_symbol(&tool, &top, fs::read(new.host_path("/lib/libgcc_s.so.1")?)?)?,
    )?;
    let (html, url) =
        (["--html", &page.to_string_lossy()].map(str::to_owned), format!("file://{}", page.display()));
    let report = tool.json("size", &top, &[&html[0], &html[1]])?;
    let mut browser = Browser::start()?;
    browser.open(&url)?;
    areas_follow(&mut browser, &report, "flash")?;

    browser.click(&tile("/lib/libuClibc"))?;
    let libc = files(&report)
        .find(|file| file["path"].as_str().is_some_and(|path| path.starts_with("/lib/libuClibc")));
    let exports = &libc.context("no libc")?["exports"];
    shows(
        &mut browser,
        &[&format!("{} of {};", exports["used_symbols"], exports["symbols"]), "Needed by\n/bin/busybox"],
    )?;
    browser.click(&tile(&odd_path))?;
    shows(&mut browser, &[&odd_path, SYMBOL_NAME])?;
    browser.click("document.querySelectorAll('#views button')[1]")?;
    areas_follow(&mut browser, &report, "ram")?;
    is_quiet(&mut browser, &top.to_string_lossy())?;

    tool.json("size", &old_top, &[&top.to_string_lossy(), &html[0], &html[1]])?;
    browser.open(&url)?;
    let classes = browser.evaluate(&format!("{TILES}.map(tile => tile.className)"))?;
    ensure!(classes == serde_json::json!(["tile grown"]), "one file was added, and the page has {classes}");
    browser.click(&tile(&odd_path))?;
    shows(&mut browser, &["library, added"])?;
    is_quiet(&mut browser, &format!("{} → {}", old_top.display(), top.display()))
}

fn files(report: &Value) -> impl Iterator<Item = &Value> {
    report["files"].as_array().into_iter().flatten()
}

/// Renames libgcc_s's largest unused export.
fn with_odd_symbol(tool: &Tool, root: &Path, mut library: Vec<u8>) -> Result<Vec<u8>> {
    let report = tool.json("size", root, &[])?;
    let own = files(&report).find(|file| file["path"] == "/lib/libgcc_s.so.1").context("no libgcc_s")?;
    let names = own["exports"]["largest_unused"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|it| it["name"].as_str());
    let name = format!("{}\0", names.max_by_key(|name| name.len()).context("libgcc_s has no unused export")?);
    let place =
        library.windows(name.len()).position(|window| window == name.as_bytes()).context("no such name")?;
    library[place..][..SYMBOL_NAME.len()].copy_from_slice(SYMBOL_NAME.as_bytes());
    Ok(library)
}

fn tile(path: &str) -> String {
    format!("{TILES}.find(tile => tile.title.startsWith({}))", Value::from(path))
}

/// The folders' labels take some of the room, so a small file's tile is not exact.
fn areas_follow(browser: &mut Browser, report: &Value, figure: &str) -> Result<()> {
    let total: f64 = files(report).filter_map(|file| file[figure].as_f64()).sum();
    for file in files(report) {
        let (path, share) =
            (file["path"].as_str().unwrap_or_default(), file[figure].as_f64().unwrap_or(0.0) / total);
        let area = |element: &str| format!("({element}.offsetWidth * {element}.offsetHeight)");
        let drawn = browser.evaluate(&format!(
            "{} / {}",
            area(&tile(path)),
            area("document.querySelector('#map')")
        ))?;
        let is_near = drawn.as_f64().is_some_and(|drawn| (drawn - share).abs() < 0.03 && drawn > share / 2.0);
        ensure!(is_near, "{path} has {share} of the {figure}, and {drawn} of the map");
    }
    Ok(())
}

fn shows(browser: &mut Browser, parts: &[&str]) -> Result<()> {
    let text = browser.evaluate("document.querySelector('#details').innerText")?;
    ensure!(
        parts.iter().all(|part| text.as_str().is_some_and(|text| text.contains(part))),
        "{parts:?} are not in {text}"
    );
    Ok(())
}

/// The page has asked for nothing but itself, has had no error, and has made no element of a name.
fn is_quiet(browser: &mut Browser, title: &str) -> Result<()> {
    let state = browser.evaluate("[document.title, document.querySelectorAll('img, b').length]")?;
    ensure!(state == serde_json::json!([title, 0]), "the title and the number of stray elements are {state}");
    let count = |method: &str| browser.events.iter().filter(|event| event["method"] == method).count();
    let counts = ["Network.requestWillBeSent", "Runtime.exceptionThrown", "Log.entryAdded"].map(count);
    ensure!(counts == [1, 0, 0], "the browser said {:#?}", browser.events);
    Ok(())
}
