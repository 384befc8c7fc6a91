//! Which files of a crate import which, for `layers`.
//!
//! A name counts against the file that defines it, however it is re-exported. So a parent that only declares and
//! re-exports its children imports nothing. A file's own tests are left out.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// A path in the code; a module's own starts after `crate`.
type Names = Vec<String>;

#[derive(Default)]
struct Module {
    file: PathBuf,
    /// Every path in its code, but for `pub use`.
    paths: Vec<Names>,
    /// What each `use` makes a name stand for, and whether it is public.
    bindings: BTreeMap<String, (Names, bool)>,
    /// The names that it has outside `use`.
    words: BTreeSet<String>,
}

pub struct Crate(BTreeMap<Names, Module>);

fn is(token: Option<&TokenTree>, text: &str) -> bool {
    token.is_some_and(|token| !matches!(token, TokenTree::Group(_)) && token.to_string() == text)
}

/// Expands the braces of a `use`, into each name and its path.
fn leaves(tokens: &[TokenTree], mut path: Names, found: &mut Vec<(String, Names)>) {
    for (index, token) in tokens.iter().enumerate() {
        match token {
            TokenTree::Ident(word) if word == "as" => {
                return found.push((tokens[index + 1].to_string(), path));
            }
            TokenTree::Ident(word) if word != "self" || path.is_empty() => path.push(word.to_string()),
            TokenTree::Group(group) => {
                let inner = Vec::from_iter(group.stream());
                let parts = inner.split(|token| is(Some(token), ",")).filter(|part| !part.is_empty());
                return parts.for_each(|part| leaves(part, path.clone(), found));
            }
            _ if is(Some(token), "*") => return found.push((format!("*{path:?}"), path)),
            _ => {}
        }
    }
    found.extend(path.last().cloned().map(|name| (name, path)));
}

impl Module {
    /// `depth` counts the inline modules around the tokens. Returns the children, each with its `#[path]`.
    fn read(&mut self, stream: TokenStream, depth: usize) -> Vec<(String, Option<String>)> {
        let (tokens, mut children, mut at, mut location) = (Vec::from_iter(stream), Vec::new(), 0, None);
        let from_file = |mut path: Names| {
            let inner = path.iter().take(depth).take_while(|name| *name == "super").count();
            path.splice(
                ..inner,
                (inner != 0 && path[inner..].first().is_none_or(|it| it != "super")).then(|| "self".into()),
            );
            path
        };
        while let Some(token) = tokens.get(at) {
            let start = at;
            at += 1;
            match token {
                TokenTree::Ident(word) if word == "use" && !is(tokens.get(at), "<") => {
                    at += tokens[at..].iter().take_while(|token| !is(Some(token), ";")).count();
                    let is_public =
                        (start.saturating_sub(2)..start).any(|before| is(tokens.get(before), "pub"));
                    let mut found = Vec::new();
                    leaves(&tokens[start + 1..at], Names::new(), &mut found);
                    for (name, path) in found {
                        self.paths.extend((!is_public).then(|| from_file(path.clone())));
                        self.bindings.insert(name, (from_file(path), is_public));
                    }
                }
                TokenTree::Ident(word)
                    if word == "mod" && matches!(tokens.get(at), Some(TokenTree::Ident(_))) =>
                {
                    match &tokens[at + 1] {
                        TokenTree::Group(_) if is(tokens.get(at), "tests") => {}
                        TokenTree::Group(body) => drop(self.read(body.stream(), depth + 1)),
                        _ => children.push((tokens[at].to_string(), location.take())),
                    }
                    at += 2;
                }
                TokenTree::Ident(word) => {
                    let mut path = vec![word.to_string()];
                    while is(tokens.get(at), ":")
                        && is(tokens.get(at + 1), ":")
                        && let Some(TokenTree::Ident(next)) = tokens.get(at + 2)
                    {
                        path.push(next.to_string());
                        at += 3;
                    }
                    self.words.insert(path[0].clone());
                    self.paths.extend((path.len() > 1).then(|| from_file(path)));
                }
                TokenTree::Group(group) => match &Vec::from_iter(group.stream())[..] {
                    [key, _, value] if group.delimiter() == Delimiter::Bracket && is(Some(key), "path") => {
                        location = Some(value.to_string().replace('"', ""));
                    }
                    _ => drop(self.read(group.stream(), depth)),
                },
                _ => {}
            }
        }
        children
    }
}

impl Crate {
    /// From its `lib.rs` or `main.rs`.
    pub fn read(root: &Path) -> Self {
        let (mut modules, mut pending) = (BTreeMap::new(), vec![(Names::new(), root.to_path_buf())]);
        while let Some((names, file)) = pending.pop() {
            let text =
                fs::read_to_string(&file).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
            let mut module = Module { file: file.clone(), ..Module::default() };
            let owns_folder = names.is_empty() || file.ends_with("mod.rs");
            let folder = if owns_folder { file.with_file_name("") } else { file.with_extension("") };
            for (child, location) in module.read(text.parse().unwrap(), 0) {
                let plain = Some(folder.join(&child).with_extension("rs")).filter(|path| path.exists());
                let path = location.map(|path| file.with_file_name("").join(path)).or(plain);
                let path = path.unwrap_or_else(|| folder.join(&child).join("mod.rs"));
                pending.push(([&names[..], &[child]].concat(), path));
            }
            modules.insert(names, module);
        }
        Self(modules)
    }

    /// The module that defines what `path` means in `from`, and whether the path ends at that module itself. `None`
    /// for another crate's.
    fn resolve(&self, from: &Names, path: &[String], fuel: u32) -> Option<(Names, bool)> {
        let Some((name, rest)) = path.split_first() else { return Some((from.clone(), true)) };
        let (child, fuel) = ([&from[..], &path[..1]].concat(), fuel.checked_sub(1)?);
        match name.as_str() {
            "crate" => self.resolve(&Names::new(), rest, fuel),
            "self" => self.resolve(from, rest, fuel),
            "super" => self.resolve(&from.split_last()?.1.to_vec(), rest, fuel),
            _ if self.0.contains_key(&child) => self.resolve(&child, rest, fuel),
            _ => match self.0[from].bindings.get(name).filter(|(target, _)| target[..] != path[..1]) {
                // What a module imports, it does not define: such a path has led to another crate.
                Some((target, _)) => {
                    self.resolve(from, &[target, rest].concat(), fuel).filter(|it| it.0 != *from)
                }
                None => self.through_glob(from, path, fuel).or(Some((from.clone(), false))),
            },
        }
    }

    fn through_glob(&self, from: &Names, path: &[String], fuel: u32) -> Option<(Names, bool)> {
        let globs =
            self.0[from].bindings.iter().filter(|(name, (_, is_public))| *is_public && name.starts_with('*'));
        let mut sources = globs.filter_map(|(_, (target, _))| self.resolve(from, target, fuel / 2));
        sources
            .find(|(source, is_module)| *is_module && self.0[source].words.contains(&path[0]))
            .map(|it| (it.0, false))
    }

    fn imports(&self, from: &Names) -> BTreeSet<Names> {
        let module = &self.0[from];
        let used =
            module.bindings.iter().filter(|(name, _)| module.words.contains(*name) || name.starts_with('*'));
        let used = used.filter(|(name, (_, is_public))| !(*is_public && name.starts_with('*')));
        let by_name = used.filter_map(|(name, (path, _))| {
            self.resolve(from, path, 32).filter(|(_, is_module)| !is_module || name.starts_with('*'))
        });
        let by_path = module.paths.iter().filter_map(|path| self.resolve(from, path, 32)).filter(|it| !it.1);
        by_name.chain(by_path).map(|(names, _)| names).filter(|names| names != from).collect()
    }

    /// Each set of files that lead to one another.
    pub fn circles(&self) -> BTreeSet<Vec<&Path>> {
        let imports = BTreeMap::from_iter(self.0.keys().map(|names| (names, self.imports(names))));
        let reached = |start: &Names| {
            let (mut seen, mut pending) = (BTreeSet::new(), Vec::from_iter(&imports[start]));
            while let Some(next) = pending.pop() {
                pending.extend(seen.insert(next).then(|| &imports[next]).into_iter().flatten());
            }
            seen
        };
        let circle = |start: &Names| {
            let members = reached(start).into_iter().filter(|other| reached(other).contains(start));
            Vec::from_iter(members.map(|names| self.0[names].file.as_path()))
        };
        self.0.keys().map(circle).filter(|files| !files.is_empty()).collect()
    }
}
