//! Finds the files that the user names.

use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail};
use xtensa_fdpic_image::{Content, Node, Storage, board_path, read_file};

use super::interpreter::Interpreter;
use super::starting::Board;
use crate::elf::{Dynamic, Kind};
use crate::output::Output;

const PROGRAM_FOLDERS: [&str; 5] = ["/", "/bin", "/sbin", "/usr/bin", "/usr/sbin"];
/// Where the board is shown a program that is only on the host.
const HOST_FOLDER: &str = "/<host>";

impl Board {
    /// The board path of a file that the user names: by that path, by a command's name, or by its path on the host.
    /// From then on this board has a host's file too, as if `add` had put it there.
    pub fn locate(&mut self, name: &Path) -> Result<PathBuf> {
        let candidates = PROGRAM_FOLDERS.iter().map(|folder| board_path::join(folder, name));
        // A fresh ./app is meant, and not the older one that the image may have.
        let is_from_here = matches!(name.components().next(), Some(Component::CurDir | Component::ParentDir));
        let candidates = candidates.filter(|_| !is_from_here || !name.is_file());
        match candidates.chain(self.root.on_board(name)).find(|path| self.root.is_file(path)) {
            Some(path) => {
                self.root.read(&path).with_context(|| format!("cannot read {}", path.display())).map(|_| path)
            }
            None if name.is_file() => self.show(name),
            None => bail!("{} is not a file in {}, nor on the host", name.display(), self.root.name()),
        }
    }

    /// A library goes where programs look for it, by the name that they know it by.
    fn show(&mut self, on_host: &Path) -> Result<PathBuf> {
        let (contents, mut root) = (read_file(on_host)?, self.root.clone());
        let own_name = Path::new(on_host.file_name().unwrap_or_default());
        let path = match root.resolve("/lib".as_ref()) {
            Ok(folder) if Kind::of(&contents) == Kind::Library => {
                let soname = Dynamic::of(&contents).soname().map(board_path::from_bytes);
                board_path::join(
                    folder,
                    soname.as_deref().and_then(Path::file_name).unwrap_or(own_name.as_ref()),
                )
            }
            _ => {
                if !root.is_folder(HOST_FOLDER.as_ref()) {
                    root = root.showing(HOST_FOLDER.as_ref(), Node::empty_folder());
                }
                board_path::join(HOST_FOLDER, own_name)
            }
        };
        let runs_in_place = root.image().is_none_or(|image| image.volume.keeps_text_in_place());
        let storage = if runs_in_place { Storage::InPlace } else { Storage::Compressed };
        let node =
            Node { mode: 0o100755, user: 0, group: 0, content: Content::File(contents.into(), storage) };
        *self = self.with_root(root.showing(&path, node));
        Ok(path)
    }

    /// As `locate`, for a program that our loader would start. Also returns its interpreter.
    pub fn locate_program(&mut self, name: &Path, output: &Output) -> Result<(PathBuf, PathBuf)> {
        let path = self.locate(name)?;
        let cause = match Kind::of(&self.contents(&path).unwrap_or_default()) {
            Kind::Program { interpreter, .. } => match Interpreter::judge(self, &interpreter) {
                Interpreter::Other { .. } => format!(
                    "asks for {}, {}",
                    Interpreter::title_of_other(&interpreter),
                    interpreter.display()
                ),
                verdict => {
                    let problem = verdict.problem(self, &path, &interpreter);
                    problem.iter().for_each(|it| output.warn(format_args!("{}: {}", it.file, it.message)));
                    return Ok((path, interpreter));
                }
            },
            Kind::StaticProgram => "is statically linked".into(),
            Kind::Library | Kind::Loader => "is a library, not a program".into(),
            Kind::Foreign { cause, .. } | Kind::Unusable { cause } => cause,
            Kind::Other => "is not a program".into(),
        };
        bail!("{} {cause}", path.display())
    }
}
