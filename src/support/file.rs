//! Files, with interrupted and short transfers retried.

use crate::addr::{Addr, FileOffset, Ram};
use crate::handles::Str;
use crate::platform::{Errno, FileInfo, Platform, SysResult};

/// An open file. Whoever opened it closes it.
#[derive(Clone, Copy)]
pub struct File<P> {
    pub platform: P,
    pub descriptor: u32,
    pub info: FileInfo,
}

fn retry<T>(mut call: impl FnMut() -> SysResult<T>) -> SysResult<T> {
    loop {
        match call() {
            Err(Errno::INTERRUPTED) => {}
            result => return result,
        }
    }
}

impl<P: Platform> File<P> {
    pub fn open(path: Str<P>) -> SysResult<Self> {
        let platform = path.platform;
        let descriptor = retry(|| platform.open(path.address()))?;
        Self::examine(platform, descriptor).inspect_err(|_| platform.close(descriptor))
    }

    pub fn examine(platform: P, descriptor: u32) -> SysResult<Self> {
        Ok(Self { platform, descriptor, info: retry(|| platform.file_info(descriptor))? })
    }

    pub fn close(&self) {
        self.platform.close(self.descriptor);
    }

    /// Fills the buffer. A file that ends sooner has shrunk since it was measured, and gives an I/O error.
    pub fn read(&self, mut buffer: Ram, mut size: u32, mut offset: FileOffset) -> SysResult<()> {
        while size != 0 {
            let count = retry(|| self.platform.read_at(self.descriptor, buffer.get(), size, offset.get()))?;
            if count == 0 {
                return Err(Errno::IO);
            }
            (buffer, size, offset) = (buffer + count, size - count, offset + count);
        }
        Ok(())
    }
}

pub fn write_all<P: Platform>(platform: P, file: u32, mut buffer: Addr, mut size: u32) -> SysResult<()> {
    while size != 0 {
        let count = retry(|| platform.write(file, buffer.get(), size))?;
        if count == 0 {
            return Err(Errno::NO_SPACE);
        }
        (buffer, size) = (buffer + count, size - count);
    }
    Ok(())
}
