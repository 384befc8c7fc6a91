//! `LD_DEBUG=statistics`.

use crate::diagnostics::Trace;
use crate::handles::Linker;
use crate::link::Index;
use crate::platform::Platform;
use crate::texts::Text;

pub fn report_start<P: Platform>(linker: Linker<P>) {
    if linker.log().traces(Trace::STATISTICS) {
        let relocations: u32 = linker.objects().map(|object| object.elf().relocations().total()).sum();
        linker.trace(
            Trace::STATISTICS,
            Text::TraceWork,
            linker.object_count(),
            relocations,
            Index::of(linker).lookups(),
        );
        let (mapped, spare) = linker.memory_use();
        linker.trace(Trace::STATISTICS, Text::TraceMemory, mapped, spare, 0);
    }
}
