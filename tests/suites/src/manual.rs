//! Every link in the manual leads somewhere, and every page has a link to it.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};
use walkdir::WalkDir;
use xtask::checkout::project_root;

/// Its links, and the anchors that GitHub gives its headings.
fn read(page: &Path) -> (Vec<String>, Vec<String>) {
    let (text, mut links, mut anchors) = (fs::read_to_string(page).unwrap(), Vec::new(), Vec::new());
    let mut heading: Option<String> = None;
    for event in Parser::new_ext(&text, Options::ENABLE_TABLES) {
        match event {
            Event::Start(Tag::Link { dest_url, .. }) => links.push(dest_url.into_string()),
            Event::Start(Tag::Heading { .. }) => heading = Some(String::new()),
            Event::Text(words) | Event::Code(words) => {
                heading.iter_mut().for_each(|so_far| *so_far += &words)
            }
            Event::End(TagEnd::Heading(_)) => {
                let mut anchor = heading.take().unwrap().to_lowercase().replace(' ', "-");
                anchor.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
                anchors.push(anchor);
            }
            _ => {}
        }
    }
    (links, anchors)
}

#[test]
fn every_link_leads_somewhere_and_every_page_is_linked() {
    let top = project_root().canonicalize().unwrap();
    let files = WalkDir::new(top.join("docs")).into_iter().map(|entry| entry.unwrap().into_path());
    let pages: BTreeSet<PathBuf> = files.filter(|file| file.is_file()).collect();
    let (mut unlinked, mut broken) = (pages.clone(), Vec::new());
    for page in pages.iter().chain([&top.join("README.md")]) {
        for link in read(page).0.iter().filter(|link| !link.contains("://")) {
            let (name, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target =
                if name.is_empty() { Ok(page.clone()) } else { page.with_file_name(name).canonicalize() };
            match target {
                Ok(file) if anchor.is_empty() || read(&file).1.iter().any(|it| it == anchor) => {
                    unlinked.retain(|other| *other != file || other == page);
                }
                _ => broken.push(format!("{}: {link}", page.display())),
            }
        }
    }
    assert!(broken.is_empty() && unlinked.is_empty(), "broken: {broken:#?}\nunlinked: {unlinked:#?}");
}
