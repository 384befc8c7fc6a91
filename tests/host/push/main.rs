//! `push --ssh`, with a script in the place of `ssh`. The board is this host's `sh`, with only the programs that a test
//! gives it. The suite `cable` has the serial console, and a real BusyBox.
#![cfg(unix)]

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

const LEAST: [&str; 8] = ["sh", "head", "cat", "ls", "mkdir", "chmod", "mv", "rm"];
const USUAL: [&str; 6] = ["md5sum", "base64", "gunzip", "gzip", "dd", "df"];

struct Bench(TempDir);

impl Bench {
    fn new() -> Self {
        Self::with(&USUAL, "")
    }

    /// `first` is run at each connection.
    fn with(programs: &[&str], first: &str) -> Self {
        let bench = Self(tempfile::tempdir().unwrap());
        ["bin", "applets", "board"].iter().for_each(|folder| fs::create_dir(bench.path(folder)).unwrap());
        for name in LEAST.iter().chain(programs) {
            let real =
                ["/usr/bin", "/bin"].map(|it| Path::new(it).join(name)).into_iter().find(|it| it.exists());
            symlink(real.unwrap(), bench.path("applets").join(name)).unwrap();
        }
        bench.script("bin/ssh", &format!("{first}\nPATH=$PWD/applets\nexec sh -c \"$3\""));
        bench
    }

    fn script(&self, name: &str, text: &str) {
        let _ = fs::remove_file(self.path(name));
        // A file that we write ourselves may be open in another test's child, and could not be run.
        let mut writer = Command::new("sh");
        writer.args(["-c", "printf '#!/bin/sh\\n%s\\n' \"$1\" >\"$0\"; chmod +x \"$0\""]);
        assert!(writer.arg(self.path(name)).arg(text).status().unwrap().success());
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn on_board(&self) -> Vec<String> {
        let names = fs::read_dir(self.path("board")).unwrap().map(|it| it.unwrap().file_name());
        let mut names = Vec::from_iter(names.map(|name| name.into_string().unwrap()));
        names.sort();
        names
    }

    fn command(&self, file: &str, place: &str) -> Command {
        let mut push = Command::new(env!("CARGO_BIN_EXE_xtensa-fdpic"));
        push.args(["push", "--ssh", "board", "--timeout", "120"]);
        push.arg(format!("./{file}:{}/{place}", self.path("board").display()));
        push.current_dir(&self.0).env("PATH", self.path("bin"));
        push
    }

    fn push(&self, file: &str, place: &str, flags: &[&str]) -> Result<Value, String> {
        let output = self.command(file, place).args(flags).arg("--json").output().unwrap();
        match output.status.code() {
            Some(0) => Ok(serde_json::from_slice(&output.stdout).unwrap()),
            Some(1) => Err(String::from_utf8(output.stderr).unwrap()),
            _ => panic!("{output:?}"),
        }
    }

    /// The board has an older file, which must be all that it has afterwards.
    #[track_caller]
    fn assert_fails(&self, contents: &[u8], part: &str) {
        self.write("file", contents);
        self.write("board/file", "old");
        let error = self.push("file", "", &[]).unwrap_err();
        assert!(error.contains(part), "{error:?} lacks {part:?}");
        assert_eq!((self.read("board/file"), self.on_board()), (b"old".into(), vec!["file".into()]));
    }
}

/// Bytes that do not compress.
fn noise(size: usize) -> Vec<u8> {
    (0u32..).flat_map(|index| Sha256::digest(index.to_le_bytes())).take(size).collect()
}

#[test]
fn any_set_of_applets_that_can_decode_and_prove_will_do() {
    let contents = [noise(20_000), vec![0; 20_000]].concat();
    for programs in [&USUAL[..], &["sha256sum", "base64"], &["md5sum"], &["md5sum", "zcat", "gzip"]] {
        let bench = Bench::with(programs, "");
        bench.write("file", &contents);
        bench.push("file", "", &[]).unwrap();
        assert!(bench.read("board/file") == contents && bench.on_board() == ["file"], "{programs:?}");
    }
}

#[test]
fn a_board_that_cannot_prove_a_file_gets_none() {
    Bench::with(&["base64"], "").assert_fails(b"new", "none of md5sum, sha256sum and crc32");
}

#[test]
fn a_name_stays_a_name() {
    let bench = Bench::new();
    let mut names =
        ["a b", "it's", "\"q\"", "$HOME", "$(rm x)", "`x`;y", "-f", "*", "\\n", "é xf>", "<xf 1 ", "#!"];
    for name in names {
        bench.write(name, name);
        bench.push(name, "", &[]).unwrap();
        assert_eq!(bench.read(&format!("board/{name}")), name.as_bytes());
        assert_eq!(bench.push(name, "", &[]).unwrap()["files"][0]["changed"], false, "{name}");
    }
    names.sort();
    assert_eq!(bench.on_board(), names);
    bench.write("a\nb", "");
    assert!(bench.push("a\nb", "", &[]).unwrap_err().contains("has a control character"));
}

#[test]
fn only_what_changed_is_sent() {
    let (bench, mut contents) = (Bench::new(), noise(200_000));
    let sent = |contents: &[u8]| {
        bench.write("file", contents);
        let report = bench.push("file", "", &[]).unwrap();
        assert!(bench.read("board/file") == contents);
        report["bytes_sent"].as_u64().unwrap()
    };
    assert!(sent(&contents) > 200_000);
    assert!(sent(&contents) < 3_000);
    contents[100_000] ^= 1;
    assert!(sent(&contents) < 40_000);
    assert!(sent(&contents[..150_000]) < 20_000);
    sent(b"");
}

#[test]
fn a_file_is_replaced_by_a_rename_and_keeps_its_mode() {
    let bench = Bench::new();
    bench.write("key", "new");
    bench.write("board/key", "old");
    fs::set_permissions(bench.path("board/key"), PermissionsExt::from_mode(0o600)).unwrap();
    fs::hard_link(bench.path("board/key"), bench.path("in-use")).unwrap();
    bench.push("key", "key", &[]).unwrap();
    assert_eq!([bench.read("board/key"), bench.read("in-use")], [b"new", b"old"]);
    assert_eq!(fs::metadata(bench.path("board/key")).unwrap().mode() & 0o7777, 0o600);
}

#[test]
fn folders_are_made_and_gone_into_and_a_script_can_be_run() {
    let bench = Bench::new();
    bench.write("www/a/page", "page");
    bench.write("script", "#!/bin/sh\necho it ran\n");
    bench.push("www", "srv/www", &[]).unwrap();
    assert_eq!(bench.read("board/srv/www/a/page"), b"page");
    let then = ["--then", "board/srv/script"];
    assert_eq!(bench.push("script", "srv", &then).unwrap()["then"], "it ran");
    assert_eq!(bench.push("script", "srv", &then).unwrap()["then"], Value::Null);
    assert!(bench.push("script", "", &["--then", "exit 3"]).unwrap_err().contains("--then failed"));
}

#[test]
fn a_lack_of_room_is_found_before_sending() {
    let bench = Bench::new();
    bench.script("applets/df", "echo tmpfs 100 92 8 92% /tmp");
    bench.script("applets/base64", "echo >board/something-was-sent");
    bench.assert_fails(
        &noise(9_000),
        "no room in /tmp on the board: the files need 12 KiB, and 8 KiB can be had",
    );
}

#[test]
fn a_disk_that_fills_on_the_way_leaves_the_old_file() {
    Bench::with(&USUAL, "trap '' XFSZ; ulimit -f 40").assert_fails(&noise(90_000), "File too large");
}

#[test]
fn a_board_that_decodes_wrongly_leaves_the_old_file() {
    let bench = Bench::new();
    bench.script("applets/base64", "cat >/dev/null; echo other");
    bench.assert_fails(b"new", "no piece arrives whole");
}

#[test]
fn pieces_that_are_joined_wrongly_leave_the_old_file() {
    let bench = Bench::new();
    bench.script("applets/cat", "exec head -c 100 \"$@\"");
    bench.assert_fails(&noise(20_000), "another checksum");
}

#[test]
fn a_refused_login_is_an_error_with_the_words_of_ssh() {
    let bench = Bench::with(&USUAL, "echo Permission denied >&2; exit 255");
    bench.assert_fails(b"new", "Permission denied\nxtensa-fdpic: error: the link to board was lost");
}

#[test]
fn a_program_for_the_host_is_refused() {
    Bench::new().assert_fails(&fs::read("/bin/sh").unwrap(), "is for another machine");
}

#[test]
fn a_watch_sends_each_version_over_one_connection() {
    let bench = Bench::with(&USUAL, "echo >>connections");
    bench.write("file", "first");
    let mut watch = bench.command("file", "").arg("--watch").stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(watch.stdout.take().unwrap()).lines().map_while(Result::ok);
    let mut sent = lines.filter(|line| line.starts_with("Sent"));
    let seen = ["the second", "and the third", ""].map(|next| {
        let seen = sent.next().and_then(|_| fs::read_to_string(bench.path("board/file")).ok());
        bench.write("next", next);
        fs::rename(bench.path("next"), bench.path("file")).unwrap();
        seen.unwrap_or_default()
    });
    watch.kill().and_then(|()| watch.wait()).unwrap();
    assert_eq!(seen, ["first", "the second", "and the third"]);
    assert_eq!(bench.read("connections"), b"\n");
}
