//! The changes that `install` makes to a root. `run`, `bench` and `debug` make the same to their copy.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::companion::Companion;
use super::place::Place;
use crate::board::{Board, Interpreter, OtherLoaders};
use crate::elf::Kind;
use crate::loader::{self, KERNEL_STACK, Loader};
use crate::output::{self, Output, Size};
use crate::rootfs::{DefaultStack, Exclusions, Record, Rootfs, has_fixed_default_stack};
use crate::stack::{Evidence, Resized, Sizing};
use crate::survey::{ElfFile, Survey};
use crate::{constants, pack, plan};

/// Its command must also have `--fast-constants`.
#[derive(Clone, Default, clap::Args)]
pub struct Settings {
    /// Pack every program and library
    #[arg(long)]
    pub pack: bool,
    #[command(flatten)]
    pub pruning: pack::Pruning,
    /// Add these too [default: those that are there]
    #[arg(long, value_name = "WHAT", value_delimiter = ',')]
    pub with: Vec<Companion>,
    /// The ld-xtensa-fdpic.so to install [default: the one that this tool carries]
    #[arg(long, value_name = "FILE", env = loader::VARIABLE)]
    pub loader: Option<PathBuf>,
    /// The stack of programs that set none; 0 leaves it to the root and the kernel [default: as last installed]
    #[arg(long, value_name = "SIZE", value_parser = loader::parse_stack_size)]
    pub stack_size: Option<u32>,
    /// Turn fast constants off again [default: as last installed]
    #[arg(long, conflicts_with = "fast_constants")]
    pub no_fast_constants: bool,
    /// Write no start plans, so that each start searches and looks up for itself
    #[arg(long)]
    pub no_plans: bool,
    /// Keep a program's or library's constants off the data bus for good, as one that writes to them needs
    #[arg(long, value_name = "PATH")]
    pub slow_constants: Vec<PathBuf>,
    #[command(flatten)]
    pub sizing: Sizing,
}

pub struct Installer {
    pub(crate) loader: Loader,
    settings: Settings,
    fast_constants: bool,
    pub(super) evidence: Evidence,
}

#[derive(Default, Serialize)]
pub(super) struct Changes {
    pub installed: Vec<Installed>,
    pub companions: Vec<Added>,
    #[serde(serialize_with = "output::paths")]
    pub slow_constants: Vec<PathBuf>,
    pub stacks: Vec<Resized>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pack: Option<pack::Report>,
    pub plans: plan::Summary,
}

#[derive(Serialize)]
pub(super) struct Installed {
    #[serde(serialize_with = "output::path")]
    pub path: PathBuf,
    pub changed: bool,
    pub stack_size: u32,
    pub fast_constants: bool,
}

#[derive(Serialize)]
pub(super) struct Added {
    pub name: Companion,
    #[serde(serialize_with = "output::path")]
    pub path: PathBuf,
}

/// The root that is to be changed, as it has been read.
pub(super) struct Subject<'a> {
    pub board: &'a Board,
    pub survey: &'a Survey,
    pub exclusions: &'a Exclusions,
    /// `None` unless it is to be pruned.
    pub kept: Option<Exclusions>,
}

impl Installer {
    pub fn new(settings: &Settings, fast_constants: bool, output: &Output) -> Result<Self> {
        let loader = Loader::find(settings.loader.as_deref(), output)?;
        Ok(Self { loader, settings: settings.clone(), fast_constants, evidence: Evidence::default() })
    }

    /// For a copy that nobody keeps: with no check before, and no way back.
    pub fn install_in(&self, root: &Rootfs, output: &Output) -> Result<()> {
        let (board, exclusions) = (Board::of(root.clone()), Exclusions::default().and_firmware(root));
        let kept = self.settings.pruning.kept(root)?;
        let subject = Subject { board: &board, survey: &Survey::of(root), exclusions: &exclusions, kept };
        self.apply(&subject, None, output).map(drop)
    }

    /// The same at one name, for a root whose programs are yet to come.
    pub fn install_as(&self, root: &Rootfs, name: &Path, output: &Output) -> Result<()> {
        self.put_loader(root, &Place::behind(root, name)?, output)?;
        self.put_companions(root, self.companion_places(root)?).map(drop)
    }

    /// Notes all that `apply` will replace or add. An earlier install of ours is not the original.
    pub(super) fn note_originals(&self, subject: &Subject, record: &mut Record) -> Result<()> {
        let loaders = subject.loader_places()?.into_iter().filter(|place| place.our_loader().is_none());
        let companions = self.companion_places(&subject.board.root)?.into_iter().map(|(_, place)| place);
        for place in loaders.chain(companions.filter(|place| place.contents.is_none())) {
            record.keep(&place.path, place.contents.as_deref());
        }
        Ok(())
    }

    pub(super) fn apply(
        &self,
        subject: &Subject,
        debug_dir: Option<&Path>,
        output: &Output,
    ) -> Result<Changes> {
        let (root, mut changes) = (&subject.board.root, Changes::default());
        let (companions, slowed) = (self.companion_places(root)?, self.slowed_files(root)?);
        for place in subject.loader_places()? {
            changes.installed.push(self.put_loader(root, &place, output)?);
        }
        changes.companions = self.put_companions(root, companions)?;
        slowed.iter().try_for_each(|(place, contents)| place.write(root, contents))?;
        changes.slow_constants = slowed.into_iter().map(|(place, _)| place.path).collect();
        changes.stacks =
            self.settings.sizing.apply(subject.board, &self.evidence, subject.exclusions, output)?;
        // A loader that no program asks for is the user's backup, and stays as it is.
        let loaders = subject.survey.elf_files.iter().filter(|elf| elf.kind == Kind::Loader);
        let is_backup =
            |name: &&PathBuf| root.read(name).is_ok_and(|it| Loader::recognise(it.to_vec()).is_none());
        let exclusions = subject
            .exclusions
            .clone()
            .and(loaders.flat_map(|elf| &elf.file.names).filter(is_backup).cloned());
        let kept = subject.kept.as_ref();
        let pack_all = || pack::Packer::default().pack_root(root, &exclusions, kept, debug_dir, output);
        changes.pack = (self.settings.pack || kept.is_some()).then(pack_all).transpose()?;
        if !self.settings.no_plans {
            changes.plans = plan::make(root)?;
        }
        Ok(changes)
    }

    fn put_loader(&self, root: &Rootfs, place: &Place, output: &Output) -> Result<Installed> {
        let (mut loader, earlier) = (self.loader.clone(), place.our_loader());
        if let Some(size) = self.settings.stack_size.or(earlier.as_ref().map(Loader::stack_size)) {
            loader.set_stack_size(size)?;
        }
        let by_root = DefaultStack::of(root, output);
        if let Some(DefaultStack { size, source }) =
            by_root.as_ref().filter(|it| it.size < loader.stack_size())
        {
            let [new, old] = [loader.stack_size(), *size].map(|size| Size(size.into()));
            output.warn(format_args!(
                "--stack-size raises every process's stack to {new}, from the {old} that {} sets; \
                 --stack-size 0 leaves it there",
                source.display()
            ));
        }
        if loader.stack_size() == 0 && by_root.is_none() && has_fixed_default_stack(root) {
            loader.state_kernels_stack()?;
        }
        let were_fast = earlier.as_ref().is_some_and(Loader::has_fast_constants);
        loader.set_fast_constants(self.fast_constants || (were_fast && !self.settings.no_fast_constants))?;
        place.write(root, &loader.contents)?;
        Ok(Installed {
            path: place.path.clone(),
            changed: earlier.is_none_or(|earlier| earlier.contents != loader.contents),
            stack_size: Some(loader.stack_size())
                .filter(|size| *size != 0)
                .or(by_root.map(|it| it.size))
                .unwrap_or(KERNEL_STACK),
            fast_constants: loader.has_fast_constants(),
        })
    }

    /// Each with its new contents.
    fn slowed_files(&self, root: &Rootfs) -> Result<Vec<(Place, Vec<u8>)>> {
        let slow = |name: &PathBuf| {
            let place = Place::behind(root, name)?;
            let mut contents =
                place.contents.clone().with_context(|| format!("it is not in {}", root.name()))?;
            ensure!(
                Kind::of(&contents).is_linked(),
                "it is neither a dynamically linked program nor a library"
            );
            constants::keep_slow(&mut contents).map(|()| (place, contents))
        };
        let names = self.settings.slow_constants.iter();
        names.map(|name| slow(name).with_context(|| format!("--slow-constants {}", name.display()))).collect()
    }

    /// Those that are wanted, and those that are there: they must keep in step with the loader.
    fn companion_places(&self, root: &Rootfs) -> Result<Vec<(Companion, Place)>> {
        let mut places = Vec::new();
        for companion in Companion::ALL {
            let (path, is_wanted) = (companion.path_in(root), self.settings.with.contains(&companion));
            let is_there = root.read(&path).ok().map(|contents| companion.is_in(&contents));
            ensure!(
                !is_wanted || is_there != Some(false),
                "{} in {} is some other file, and is not replaced",
                path.display(),
                root.name()
            );
            if is_wanted || is_there == Some(true) {
                places.push((companion, Place::behind(root, &path)?));
            }
        }
        Ok(places)
    }

    fn put_companions(&self, root: &Rootfs, places: Vec<(Companion, Place)>) -> Result<Vec<Added>> {
        let mut added = Vec::new();
        for (name, place) in places {
            let contents = self.loader.file_of_its_build(name.file())?;
            place.write(root, &contents)?;
            added.push(Added { name, path: place.path });
        }
        Ok(added)
    }
}

impl Subject<'_> {
    /// Each file that some program's PT_INTERP leads to, once. None is added for a program that is excluded.
    fn loader_places(&self) -> Result<Vec<Place>> {
        let Self { board, survey, exclusions, .. } = self;
        let place_for = |elf: &ElfFile| {
            let Kind::Program { interpreter, .. } = &elf.kind else { return None };
            match Interpreter::judge(board, interpreter) {
                Interpreter::Present(path) => Some(path),
                Interpreter::Absent(path, _) if !elf.name_in_each_folder(exclusions).is_empty() => Some(path),
                _ => None,
            }
        };
        let paths: BTreeSet<PathBuf> = survey.elf_files.iter().filter_map(place_for).collect();
        ensure!(
            !paths.is_empty(),
            "no Xtensa FDPIC program in {} leads to uClibc-ng's loader, so there is nothing to replace{}",
            board.root.name(),
            OtherLoaders::of(board, survey)
                .title
                .map(|title| format!(": they ask for {title}"))
                .unwrap_or_default()
        );
        paths.iter().map(|path| Place::behind(&board.root, path)).collect()
    }
}
