//! Source archives: each is known by its SHA-256, and sought in one place after another.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, io};

use anyhow::{Context, Result, bail, ensure};
use sha2::{Digest, Sha256};

use super::{cache, progress};
use crate::process;

/// URLs of folders that have the archives by name. They take the place of the usual list.
pub const MIRRORS_VARIABLE: &str = "XTENSA_FDPIC_MIRRORS";
/// A place that answers and then stalls must not hold up the next.
const CURL_FLAGS: &str = "--fail --silent --show-error --location --globoff --connect-timeout 20 \
                          --speed-limit 1000 --speed-time 30";
const APT_HELPER: &str = "/usr/lib/apt/apt-helper";

/// A file that Debian has published.
pub struct Source {
    /// Its path in Debian's archive, or in that for security updates.
    pub pool: &'static str,
    pub size: u64,
    pub sha256: &'static str,
    /// Debian's snapshots go by this.
    pub sha1: &'static str,
    /// Its makers' own copy, if that has the same bytes.
    pub upstream: Option<&'static str>,
}

enum Place {
    /// Through apt, which knows the host's proxies and passwords.
    HostArchive(String),
    Web(String),
}

impl Source {
    pub fn name(&self) -> &'static str {
        self.pool.rsplit('/').next().unwrap_or_default()
    }

    /// The places that keep old versions for good.
    pub fn lasting_places(&self) -> Vec<String> {
        let (name, pool) = (escaped(self.name()), escaped(self.pool));
        let archive = if self.is_update() { "debian-security" } else { "debian" };
        let debians = [
            format!("https://snapshot.debian.org/file/{}/{name}", self.sha1),
            format!("https://launchpad.net/debian/+archive/primary/+files/{name}"),
            format!("https://archive.debian.org/{archive}/{pool}"),
        ];
        self.upstream.map(String::from).into_iter().chain(debians).collect()
    }

    fn is_update(&self) -> bool {
        self.pool.starts_with("pool/updates/")
    }

    fn places(&self) -> Vec<Place> {
        let within = |folder: &str, path: &str| format!("{}/{}", folder.trim_end_matches('/'), escaped(path));
        if let Some(mirrors) = env::var(MIRRORS_VARIABLE).ok().filter(|list| !list.trim().is_empty()) {
            return mirrors
                .split_whitespace()
                .map(|mirror| Place::Web(within(mirror, self.name())))
                .collect();
        }
        let own =
            host_archives(self.is_update()).into_iter().map(|it| Place::HostArchive(within(&it, self.pool)));
        own.chain(self.lasting_places().into_iter().map(Place::Web)).collect()
    }

    /// The file, if it has been downloaded: by us, or by the user under any name.
    pub fn at_hand(&self) -> Result<Option<PathBuf>> {
        Ok(self.find_in(&cache::downloads()?))
    }

    pub fn fetch(&self) -> Result<PathBuf> {
        self.fetch_into(&cache::downloads()?, || self.places())
    }

    fn find_in(&self, folder: &Path) -> Option<PathBuf> {
        let files = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
        files
            .filter(|file| fs::metadata(file).is_ok_and(|status| status.len() == self.size))
            .find(|file| self.check(file).is_ok())
    }

    fn fetch_into(&self, folder: &Path, places: impl FnOnce() -> Vec<Place>) -> Result<PathBuf> {
        let (name, file) = (self.name(), folder.join(self.name()));
        cache::create_folder(folder)?;
        let _lock = cache::lock(&folder.join(format!(".{name}.lock")), name)?;
        if let Some(found) = self.find_in(folder) {
            return Ok(found);
        }
        cache::require_room(folder, self.size)?;
        let mut failures = String::new();
        if let (true, Err(error)) = (file.exists(), self.check(&file)) {
            failures += &format!("\n  {}: {error:#}", file.display());
        }
        // Under the lock, so what an interrupted try has left is simply replaced.
        let partial = folder.join(format!(".{name}.part"));
        for place in places() {
            let percent = || Some(fs::metadata(&partial).map_or(0, |it| it.len() * 100 / self.size.max(1)));
            let _ = fs::remove_file(&partial);
            let result =
                progress::during(&format!("Downloading {name}"), percent, || place.download(&partial));
            match result.and_then(|()| self.check(&partial)) {
                Ok(()) => return fs::rename(&partial, &file).map(|()| file).map_err(Into::into),
                Err(error) => failures += &format!("\n  {}: {error:#}", place.url()),
            }
        }
        let _ = fs::remove_file(&partial);
        bail!(
            "cannot get {name}:{failures}\nDownload it in any way, put it in {}, and try again. Its SHA-256 is {}.",
            folder.display(),
            self.sha256
        )
    }

    fn check(&self, file: &Path) -> Result<()> {
        let mut hash = Sha256::new();
        io::copy(&mut File::open(file)?, &mut hash)?;
        let found = hex::encode(hash.finalize());
        ensure!(found == self.sha256, "wrong checksum: its SHA-256 is {found}");
        Ok(())
    }
}

impl Place {
    fn url(&self) -> &str {
        let (Self::HostArchive(url) | Self::Web(url)) = self;
        url
    }

    fn download(&self, file: &Path) -> Result<()> {
        let mut command = Command::new(if matches!(self, Self::Web(_)) { "curl" } else { APT_HELPER });
        match self {
            Self::Web(url) => command.args(CURL_FLAGS.split_whitespace()).args(["--url", url, "--output"]),
            Self::HostArchive(url) => {
                command.args(["-qq", "-o", "APT::Sandbox::User=root", "download-file", url])
            }
        };
        let program = command.get_program().to_owned();
        let output =
            command.arg(file).output().with_context(|| format!("cannot start {}", program.display()))?;
        let errors = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{}", errors.lines().next().unwrap_or("the download failed"));
        Ok(())
    }
}

/// Some servers read `+` as a space.
fn escaped(path: &str) -> String {
    path.replace('+', "%2B")
}

/// The copies of Debian's archive that the host's apt uses, if it has an apt. Its lists need not have been fetched.
fn host_archives(for_updates: bool) -> Vec<String> {
    let ask = |filter: &str| {
        let mut apt = Command::new("apt-get");
        process::output(apt.args(["indextargets", "--format", "$(REPO_URI)", filter])).unwrap_or_default()
    };
    let (label, usual_end) = if for_updates {
        ("Label: Debian-Security", "/debian-security/")
    } else {
        ("Label: Debian", "/debian/")
    };
    let (known, all) = (ask(label), ask("--no-release-info"));
    let mut archives = Vec::new();
    for archive in
        known.lines().chain(all.lines().filter(|line| known.is_empty() && line.ends_with(usual_end)))
    {
        if !archives.iter().any(|seen| seen == archive) {
            archives.push(archive.to_owned());
        }
    }
    archives
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;
    use std::sync::mpsc;

    use super::*;

    const HELLO: Source = Source {
        pool: "pool/main/h/hello/hello_1+dfsg.tar",
        size: 5,
        sha256: "2cf24dba5fb0a30e26e83b2ac5b9e29e1b161e5c1fa7425e73043362938b9824",
        sha1: "aaf4c61ddcc5e8a2dabede0f3b482cd9aea9434d",
        upstream: None,
    };

    /// Places on a loopback server, which answers each as its name says. Also returns what it was asked for.
    fn serve(names: &[&str]) -> (Vec<Place>, mpsc::Receiver<String>) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let (asked, requests) = mpsc::channel();
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let head = BufReader::new(&client).lines().map_while(Result::ok);
                let head = Vec::from_iter(head.take_while(|line| !line.is_empty()));
                let name = head[0].split(' ').nth(1).unwrap().trim_start_matches('/');
                let answer = match name {
                    "good" => "200 OK\r\nContent-Length: 5\r\n\r\nhello",
                    "other" => "200 OK\r\nContent-Length: 5\r\n\r\nhallo",
                    "cut" => "200 OK\r\nContent-Length: 5\r\n\r\nhe",
                    "moved" => "302 Found\r\nLocation: /good\r\nContent-Length: 0\r\n\r\n",
                    _ => "404 Not Found\r\nContent-Length: 0\r\n\r\n",
                };
                let _ = asked.send(name.to_owned());
                write!(client, "HTTP/1.0 {answer}").unwrap();
            }
        });
        (names.iter().map(|name| Place::Web(format!("http://{address}/{name}"))).collect(), requests)
    }

    fn visible_files(folder: &Path) -> Vec<String> {
        let names =
            fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
        names.filter(|name| !name.ends_with(".lock")).collect()
    }

    #[test]
    fn places_are_tried_in_order_until_one_has_the_right_bytes() {
        let folder = tempfile::tempdir().unwrap();
        let (places, requests) = serve(&["gone", "other", "cut", "moved", "never"]);
        let file = HELLO.fetch_into(folder.path(), || places).unwrap();
        assert_eq!(fs::read(file).unwrap(), b"hello");
        assert_eq!(Vec::from_iter(requests.try_iter()), ["gone", "other", "cut", "moved", "good"]);
        assert_eq!(visible_files(folder.path()), ["hello_1+dfsg.tar"]);
    }

    #[test]
    fn a_failure_names_each_place_and_keeps_nothing_and_the_next_try_works() {
        let folder = tempfile::tempdir().unwrap();
        let error = HELLO.fetch_into(folder.path(), || serve(&["gone", "other"]).0).unwrap_err().to_string();
        for part in
            ["/gone: curl: (22)", "/other: wrong checksum", HELLO.sha256, folder.path().to_str().unwrap()]
        {
            assert!(error.contains(part), "{part} is not in: {error}");
        }
        assert!(visible_files(folder.path()).is_empty());
        HELLO.fetch_into(folder.path(), || serve(&["good"]).0).unwrap();
    }

    #[test]
    fn a_users_own_download_is_taken_under_any_name_but_only_if_it_is_right() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(HELLO.name()), "hallo").unwrap();
        let error = HELLO.fetch_into(folder.path(), Vec::new).unwrap_err().to_string();
        assert!(error.contains("hello_1+dfsg.tar: wrong checksum"), "{error}");

        let own = folder.path().join("hello (1).tar");
        fs::write(&own, "hello").unwrap();
        assert_eq!(HELLO.fetch_into(folder.path(), || panic!("it asked a server")).unwrap(), own);
    }
}
