//! A process, as the core sees it.

use std::num::NonZeroU32;

use xtensa_fdpic_core::platform::{Errno, Event, FileInfo, Mapping, Routine, SysResult};
use xtensa_fdpic_core::{Object, Platform, Str};

use crate::kernel::{Description, Kernel};
use crate::process::{Library, MustWait};
use crate::{Call, Process};

const DEVICE: u32 = 0x1f00;
const PROCESS_ID: u32 = 42;
const RANDOM_WORD: u32 = 0x6b3f_91c7;
const OUT_OF_RANGE: Errno = Errno(34);
/// What the loader's frames might take, below the initial stack pointer.
const FRAMES: u32 = 512;
/// Where the routines are taken to be in the loader's text: just past the file header.
const FIRST_ROUTINE: u32 = 52;
const FIRST_UNNAMED_INODE: u64 = 1 << 63;

impl Process {
    fn note_narrow_read(&self, address: u32) {
        if self.memory.borrow().is_read_only(address) {
            self.narrow_text_reads.set(self.narrow_text_reads.get() + 1);
        }
    }

    fn store_bytes(&self, address: u32, bytes: &[u8]) {
        self.check_store(address, bytes);
        self.memory.borrow_mut().write(address, bytes);
    }

    fn transfer_size(&self, size: u32) -> u32 {
        size.min(self.kernel.borrow().injection.transfer_limit.unwrap_or(size))
    }
}

impl Platform for &Process {
    fn non_null(address: u32) -> NonZeroU32 {
        NonZeroU32::new(address).expect("violation: a record or a string at the null address")
    }

    #[inline]
    fn load(self, address: u32) -> u32 {
        self.note_narrow_read(address);
        self.load_whole(address)
    }

    #[inline]
    fn load_whole(self, address: u32) -> u32 {
        self.count_access();
        self.memory.borrow().load(address)
    }

    #[inline]
    fn store(self, address: u32, value: u32) {
        self.count_access();
        self.check_store(address, &value.to_le_bytes());
        self.memory.borrow_mut().store(address, value);
    }

    fn store_byte(self, address: u32, value: u8) {
        self.count_access();
        self.store_bytes(address, &[value]);
    }

    fn copy(self, to: u32, from: u32, size: u32) {
        self.count_access();
        if size != 0 {
            assert!(to.abs_diff(from) >= size, "violation: {size} bytes at {from:#x} overlap {to:#x}");
            self.note_narrow_read(from);
            self.store_bytes(to, &self.bytes(from, size));
        }
    }

    fn clear(self, address: u32, size: u32) {
        self.count_access();
        self.store_bytes(address, &vec![0; size as usize]);
    }

    fn compare_exchange(self, address: u32, old: u32, new: u32) -> u32 {
        let found = self.load_whole(address);
        if found == old {
            // This uses no right up: a deferred call is bound in a word that its relocation has already filled.
            self.check_store(address, &[0; 4]);
        }
        self.memory.borrow_mut().store(address, if found == old { new } else { found });
        found
    }

    fn texts(self) -> u32 {
        self.texts
    }

    fn open(self, path: u32) -> SysResult<u32> {
        self.kernel.borrow_mut().enter_interruptible(Errno::SYSTEM_FILES)?;
        self.log.borrow_mut().opened.push(self.text(path));
        // The kernel finds a descriptor before it looks for the file.
        if self.usage().open_files >= self.kernel.borrow().config.file_limit {
            return Err(Errno::PROCESS_FILES);
        }
        let node = self.look_up(&self.string(path))?;
        let file = self.kernel.borrow_mut().install(Description::File(node))?;
        let link = format!("/proc/self/fd/{file}").into_bytes();
        self.log.borrow_mut().links.insert(link, self.absolute(&self.string(path)));
        Ok(file)
    }

    fn open_log(self, path: u32) -> SysResult<u32> {
        self.kernel.borrow_mut().enter(Errno::SYSTEM_FILES)?;
        let path = self.absolute(&self.string(path));
        self.log.borrow_mut().files.entry(path.clone()).or_default();
        self.kernel.borrow_mut().install(Description::Log(path))
    }

    fn open_unnamed(self) -> SysResult<u32> {
        let inode = FIRST_UNNAMED_INODE + self.counts().accesses;
        let mut kernel = self.kernel.borrow_mut();
        kernel.enter(Errno::SYSTEM_FILES)?;
        kernel.install(Description::Unnamed { inode, contents: Vec::new() })
    }

    fn discard_contents(self, file: u32) {
        match self.kernel.borrow_mut().description(file) {
            Ok(Description::Unnamed { contents, .. }) => contents.clear(),
            _ => panic!("violation: emptying {file}, which is not an unnamed file"),
        }
    }

    fn close(self, file: u32) {
        self.kernel.borrow_mut().close(file);
    }

    fn file_info(self, file: u32) -> SysResult<FileInfo> {
        let mut kernel = self.kernel.borrow_mut();
        kernel.enter_interruptible(Errno::NO_MEMORY)?;
        let node = kernel.description(file)?.node()?;
        Ok(FileInfo {
            device: DEVICE,
            inode: [node.inode as u32, (node.inode >> 32) as u32],
            size: node.contents.as_ref().map_or(0, |bytes| bytes.len().try_into().unwrap_or(u32::MAX)),
            is_regular: node.contents.is_some(),
        })
    }

    fn is_on_read_only_mount(self, file: u32) -> bool {
        let mut kernel = self.kernel.borrow_mut();
        kernel.config.is_read_only_mount && matches!(kernel.description(file), Ok(Description::File(_)))
    }

    fn read_at(self, file: u32, buffer: u32, size: u32, offset: u32) -> SysResult<u32> {
        self.kernel.borrow_mut().enter_interruptible(Errno::IO)?;
        let contents = self.kernel.borrow_mut().description(file)?.node()?.contents.ok_or(Errno::INVALID)?;
        let rest = contents.get(offset as usize..).unwrap_or_default();
        let bytes = &rest[..rest.len().min(self.transfer_size(size) as usize)];
        self.store_bytes(buffer, bytes);
        Ok(bytes.len() as u32)
    }

    fn write(self, file: u32, buffer: u32, size: u32) -> SysResult<u32> {
        let bytes = self.bytes(buffer, self.transfer_size(size));
        let (mut kernel, mut log) = (self.kernel.borrow_mut(), self.log.borrow_mut());
        // A test could not read the message about a failure if that failed too.
        match kernel.enter_interruptible(Errno::NO_SPACE) {
            Err(Errno::NO_SPACE) if file <= 2 => {}
            entered => entered?,
        }
        let sink = match file {
            1 => &mut log.standard_output,
            2 => &mut log.standard_error,
            _ => match kernel.description(file)? {
                Description::Unnamed { contents, .. } => contents,
                Description::Log(path) => log.files.entry(path.clone()).or_default(),
                Description::File(_) => return Err(Errno::BAD_FILE),
            },
        };
        sink.extend(&bytes);
        Ok(bytes.len() as u32)
    }

    fn read_link(self, path: u32, buffer: u32, size: u32) -> SysResult<u32> {
        self.kernel.borrow_mut().enter(Errno::NO_MEMORY)?;
        let opened = self.log.borrow().links.get(&self.string(path)).cloned();
        let is_program = self.string(path) == b"/proc/self/exe";
        let linked = opened.or(is_program.then(|| self.executable.borrow().clone())).ok_or(Errno::INVALID)?;
        let mut target = self.files.real_path(&linked).ok_or(Errno::NO_ENTRY)?;
        target.truncate(size as usize);
        self.store_bytes(buffer, &target);
        Ok(target.len() as u32)
    }

    fn current_folder(self, buffer: u32, size: u32) -> SysResult<u32> {
        self.kernel.borrow_mut().enter(Errno::NO_MEMORY)?;
        let folder = [&self.kernel.borrow().config.current_folder[..], b"\0"].concat();
        if folder.len() > size as usize {
            return Err(OUT_OF_RANGE);
        }
        self.store_bytes(buffer, &folder);
        Ok(folder.len() as u32)
    }

    fn map_file(self, file: u32, offset: u32, size: u32, how: Mapping) -> SysResult<u32> {
        let mut kernel = self.kernel.borrow_mut();
        kernel.enter(Errno::NO_MEMORY)?;
        let node = kernel.description(file)?.node()?;
        let map = if how == Mapping::Data { Kernel::map_file } else { Kernel::map_code };
        map(&mut kernel, &mut self.memory.borrow_mut(), &node, offset, size, how)
    }

    fn map_file_copy(self, file: u32, offset: u32, size: u32) -> SysResult<u32> {
        let mut kernel = self.kernel.borrow_mut();
        kernel.enter(Errno::NO_MEMORY)?;
        let node = kernel.description(file)?.node()?;
        kernel.map_file(&mut self.memory.borrow_mut(), &node, offset, size, Mapping::TextCopy)
    }

    fn map_code_pages(self, size: u32) -> SysResult<u32> {
        self.map_pages(size).map(|address| address + self.memory.borrow().code_distance)
    }

    fn has_mapping(self, address: u32, size: u32) -> bool {
        self.kernel.borrow().has_mapping(address, size)
    }

    fn sweep(self, address: u32, size: u32) {
        self.memory.borrow_mut().sweep(address, size);
    }

    fn map_pages(self, size: u32) -> SysResult<u32> {
        let mut kernel = self.kernel.borrow_mut();
        kernel.enter(Errno::NO_MEMORY)?;
        let mut memory = self.memory.borrow_mut();
        kernel.map_pages(&mut memory, size).inspect(|address| memory.set_owned(*address, size, false))
    }

    fn unmap(self, address: u32, size: u32) {
        self.assert_outside_blocks(address, address + size);
        self.kernel.borrow_mut().unmap(&mut self.memory.borrow_mut(), address, size);
    }

    fn unused_stack(self) -> (u32, u32) {
        let layout = self.layout.get();
        (layout.stack_bottom, layout.stack - FRAMES)
    }

    fn thread_pointer(self) -> u32 {
        self.thread_pointer.get()
    }

    fn set_thread_pointer(self, pointer: u32) {
        self.thread_pointer.set(pointer);
    }

    /// Only one thread runs at a time, and none can go on until this one returns.
    fn wait(self, address: u32, expected: u32) {
        if self.is_switch.get() && self.word(address) == expected {
            std::panic::resume_unwind(Box::new(MustWait));
        }
        assert!(self.word(address) != expected, "violation: waiting for ever at {address:#x}");
    }

    fn wake_all(self, address: u32) {
        self.word(address);
    }

    fn block_signals(self) -> [u32; 2] {
        [self.signals_are_blocked.replace(true).into(), 0]
    }

    fn restore_signals(self, mask: [u32; 2]) {
        self.signals_are_blocked.set(mask[0] != 0);
    }

    fn process_id(self) -> u32 {
        PROCESS_ID
    }

    fn random_word(self) -> Option<u32> {
        self.kernel.borrow_mut().enter(Errno::INVALID).ok().map(|()| RANDOM_WORD)
    }

    fn routine(self, routine: Routine) -> u32 {
        self.layout.get().loader_text + FIRST_ROUTINE + routine as u32 * 4
    }

    fn call(self, first: u32, second: u32, third: u32, entry: u32, got: u32) -> u32 {
        assert!(
            self.memory.borrow().is_executable(entry),
            "violation: a call to {entry:#x}, which is not mapped as code"
        );
        let call = Call { entry, got, arguments: [first, second, third] };
        self.log.borrow_mut().calls.push(call);
        let hook = self.call_hook.borrow().clone();
        hook.map_or(0, |hook| hook(self, call))
    }

    fn notify_debugger(self) {
        let state = self.linker().exports().debug_state();
        self.log.borrow_mut().debugger_states.push(state);
    }

    fn observe(self, event: Event<Self>) {
        self.record(event);
    }

    fn observe_file(self, object: Object<Self>) {
        self.read_requests(object);
    }

    fn observe_library(self, name: Str<Self>, found: Option<Object<Self>>) {
        let (name_hash, opened) = (found.map_or(0, Object::file_name_hash), self.log.borrow().opened.len());
        let library = Library { name: name.address(), found: found.map(Object::address), name_hash, opened };
        self.log.borrow_mut().libraries.push(library);
    }

    fn observe_fixups(self, object: Object<Self>, start: u32, end: u32) {
        self.read_fixups(object, start, end);
    }

    fn on_free_list<T>(self, work: impl FnOnce() -> T) -> T {
        self.memory.borrow_mut().heap_depth += 1;
        let result = work();
        self.memory.borrow_mut().heap_depth -= 1;
        result
    }

    fn refuses_allocation(self) -> bool {
        let mut kernel = self.kernel.borrow_mut();
        kernel.allocations += 1;
        kernel.injection.failing_allocations.contains(&(kernel.allocations - 1))
    }
}
