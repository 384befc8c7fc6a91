//! A temporary folder to run the tool in.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

pub struct Folder(TempDir);

pub struct Printed {
    pub out: String,
    pub errors: String,
}

impl Folder {
    /// The tool is in its `bin`, where no loader of the checkout lies near it.
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        fs::hard_link(env!("CARGO_BIN_EXE_xtensa-fdpic"), folder.place_for("bin/xtensa-fdpic")).unwrap();
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn place_for(&self, name: &str) -> PathBuf {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        self.path(name)
    }

    pub fn write(&self, name: &str, bytes: &[u8], mode: u32) {
        fs::write(self.place_for(name), bytes).unwrap();
        fs::set_permissions(self.path(name), Permissions::from_mode(mode)).unwrap();
    }

    pub fn link(&self, name: &str, target: impl AsRef<Path>) {
        let _ = fs::remove_file(self.path(name));
        symlink(target, self.place_for(name)).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn status(&self, name: &str) -> fs::Metadata {
        fs::metadata(self.path(name)).unwrap()
    }

    /// Its only variable is `PATH`, which holds only the folder's own `tools`.
    pub fn tool(&self, arguments: &str) -> Command {
        let mut tool = Command::new(self.path("bin/xtensa-fdpic"));
        tool.current_dir(&self.0).env_clear().env("PATH", self.path("tools")).args(arguments.split(' '));
        tool
    }

    #[track_caller]
    pub fn run(&self, arguments: &str, status: i32) -> Printed {
        let output = self.tool(arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{output:?}");
        let [out, errors] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Printed { out, errors }
    }

    #[track_caller]
    pub fn json(&self, arguments: &str, status: i32) -> Value {
        let report: Value =
            serde_json::from_str(&self.run(&format!("{arguments} --json"), status).out).unwrap();
        assert_eq!(report["version"], 1);
        report
    }
}
