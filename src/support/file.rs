//! Files, with interrupted and short transfers retried.

use crate::Platform;
use crate::platform::{Errno, FileInfo, SysResult};

/// An open file. Whoever opened it closes it.
#[derive(Clone, Copy)]
pub struct File<P> {
    platform: P,
    pub descriptor: u32,
    pub info: FileInfo,
}

#[inline(always)]
fn retry<T>(mut call: impl FnMut() -> SysResult<T>) -> SysResult<T> {
    loop {
        match call() {
            Err(Errno::INTERRUPTED) => {}
            result => return result,
        }
    }
}

impl<P: Platform> File<P> {
    #[inline(never)]
    pub fn open(platform: P, path: u32) -> SysResult<Self> {
        let descriptor = retry(|| platform.open(path))?;
        Self::examine(platform, descriptor).inspect_err(|_| platform.close(descriptor))
    }

    pub fn examine(platform: P, descriptor: u32) -> SysResult<Self> {
        Ok(Self { platform, descriptor, info: retry(|| platform.file_info(descriptor))? })
    }

    pub fn close(&self) {
        self.platform.close(self.descriptor);
    }

    /// Fills the buffer. A file that ends sooner has shrunk since it was measured, and gives an I/O error.
    #[inline(never)]
    pub fn read(&self, mut buffer: u32, mut size: u32, mut offset: u32) -> SysResult<()> {
        while size != 0 {
            let count = retry(|| self.platform.read_at(self.descriptor, buffer, size, offset))?;
            if count == 0 {
                return Err(Errno::IO);
            }
            (buffer, size, offset) = (buffer + count, size - count, offset + count);
        }
        Ok(())
    }
}

#[inline(never)]
pub fn write_all<P: Platform>(platform: P, file: u32, mut buffer: u32, mut size: u32) -> SysResult<()> {
    while size != 0 {
        let count = retry(|| platform.write(file, buffer, size))?;
        if count == 0 {
            return Err(Errno::NO_SPACE);
        }
        (buffer, size) = (buffer + count, size - count);
    }
    Ok(())
}
