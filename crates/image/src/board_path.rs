//! Paths on the board, which are bytes with `/` between names whatever the host's own paths are.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

/// A host that is not Unix keeps only names that are UTF-8.
pub fn from_bytes(bytes: &[u8]) -> PathBuf {
    #[cfg(unix)]
    return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(not(unix))]
    return String::from_utf8_lossy(bytes).into_owned().into();
}

pub fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

/// As `Path::join` is on Unix.
pub fn join(folder: impl AsRef<Path>, rest: impl AsRef<Path>) -> PathBuf {
    let joined: Cow<[u8]> = match (bytes(folder.as_ref()), bytes(rest.as_ref())) {
        ([], rest) | (_, rest @ [b'/', ..]) => rest.into(),
        (folder @ [.., b'/'], rest) => [folder, rest].concat().into(),
        (folder, rest) => [folder, b"/", rest].concat().into(),
    };
    from_bytes(&joined)
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_are_joined_by_one_slash() {
        for (folder, rest, joined) in
            [("/", "bin", "/bin"), ("/usr", "lib/a", "/usr/lib/a"), ("/usr", "/lib", "/lib"), ("", "a", "a")]
        {
            assert_eq!(super::join(folder, rest).to_str(), Some(joined));
        }
    }
}
