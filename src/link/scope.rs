//! Which objects a reference may bind to, and in what order.

use crate::elf::{Query, Symbol, Wanted};
use crate::linker::Mode;
use crate::platform::Event;
use crate::report::Trace;
use crate::support::{Array, chain, in_order, record};
use crate::{Linker, Object, Platform, Result, State, Str, Text};

/// Filters of filters go no deeper, which also ends a circle of them.
const DEEPEST_FILTER: u32 = 8;

record! {
    /// One object's hold on another that it has taken a symbol from.
    pub struct Binding {
        pub(crate) next: Option<Binding<P>>,
        pub(crate) definer: Object<P>,
    }
}

impl<P: Platform> Linker<P> {
    #[inline(never)]
    pub(crate) fn make_global(self, object: Object<P>) {
        object.place_in_order(|each| each.is(State::GLOBAL), |each| self.append_global(each));
    }

    #[inline(never)]
    fn append_global(self, object: Object<P>) {
        if !object.is(State::GLOBAL) {
            object.mark(State::GLOBAL);
            self.last_global().set_next_global(Some(object));
            self.set_last_global(object);
        }
    }

    /// A symbol that the loader itself has to know about.
    #[inline(never)]
    pub(crate) fn find_global(self, name: Text) -> Option<Symbol<P>> {
        self.program().find_in_globals(&mut Query::new(Str::constant(self.platform, name), Wanted::Newest))
    }

    #[inline(never)]
    pub(crate) fn remove_global(self, object: Object<P>) {
        if !object.is(State::GLOBAL) {
            return;
        }
        let Some(before) = self.globals().find(|each| each.next_global() == Some(object)) else { return };
        before.set_next_global(object.next_global());
        if self.last_global() == object {
            self.set_last_global(before);
        }
        in_order();
        object.set_next_global(None);
        object.unmark(State::GLOBAL);
    }
}

impl<P: Platform> Object<P> {
    /// Adds this object to a scope, after those that must come first there.
    ///
    /// A filter follows its filtees. libc follows the loader, whose dl functions then hide libc's, from libc too, while
    /// a program or a preloaded library can still wrap them.
    #[inline(always)]
    fn place_in_order(self, is_placed: impl Fn(Self) -> bool, mut place: impl FnMut(Self)) {
        loop {
            let mut next = self;
            for _ in 0..DEEPEST_FILTER {
                match next.filtees().flatten().find(|each| *each != next && !is_placed(*each)) {
                    Some(filtee) => next = filtee,
                    None => break,
                }
            }
            if next.is(State::LIBC) {
                place(self.linker().loader());
            }
            place(next);
            if next == self {
                return;
            }
        }
    }

    /// The first definition in the global scope, from this object on.
    #[inline(never)]
    pub(crate) fn find_in_globals(mut self, query: &mut Query<P>) -> Option<Symbol<P>> {
        loop {
            if self.may_define(query)
                && let found @ Some(_) = self.find(query)
            {
                return found;
            }
            self = self.next_global()?;
        }
    }

    /// The first definition in this object's own scope; with `after`, the first one after that object.
    #[inline(never)]
    pub(crate) fn find_in_scope(self, query: &mut Query<P>, after: Option<Self>) -> Option<Symbol<P>> {
        let mut members = self.scope();
        if let Some(after) = after {
            members.find(|member| *member == after)?;
        }
        members.find_map(|member| if member.may_define(query) { member.find(query) } else { None })
    }

    /// The definition that a reference from this object means.
    #[inline(never)]
    pub fn look_up(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        let linker = self.linker();
        linker.set_lookups(linker.lookups().wrapping_add(1));
        if self.is(State::SYMBOLIC | State::DEEP_BIND) {
            let own = if self.is(State::SYMBOLIC) { self.find(query) } else { None };
            if let found @ Some(_) =
                own.or_else(|| self.is(State::DEEP_BIND).then(|| self.find_locally(query))?)
            {
                return found;
            }
        }
        match linker.first_candidate(query).and_then(|first| first.find_in_globals(query)) {
            None if !self.is(State::PERMANENT) => self.find_locally(query),
            found => found,
        }
    }

    /// Looks in the scope of every opened object that this one is part of.
    #[inline(never)]
    fn find_locally(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        // A group that dlclose has ended is gone, except for the members that are going with it.
        let is_usable = |root: &Self| !root.is(State::ENDED) || !self.is(State::IN_USE);
        if let found @ Some(_) =
            self.group().filter(is_usable).and_then(|group| group.find_in_scope(query, None))
        {
            return found;
        } else if !self.is(State::READY) {
            return None;
        }
        for root in self.linker().objects() {
            if Some(root) != self.group()
                && is_usable(&root)
                && root.scope().any(|member| member == self)
                && let found @ Some(_) = root.find_in_scope(query, None)
            {
                return found;
            }
        }
        // It may have outlived all of them.
        self.find(query).or_else(|| self.needed().find_map(|needed| needed?.find(query)))
    }

    /// Lists this object and all it needs, breadth first.
    #[inline(never)]
    pub(crate) fn build_scope(self) -> Result<()> {
        let linker = self.linker();
        let mut queue = Queue { stamp: linker.begin_walk(), first: None, last: None, count: 0 };
        queue.add(self);
        let mut next = queue.first;
        while let Some(object) = next {
            object.needed().flatten().for_each(|needed| queue.add(needed));
            next = object.walk_link();
        }
        let list = self.allocate(queue.count * 4)?.get();
        let members: Array<P, Self> = Array::at(self.platform, list, queue.count);
        let (mut index, mut next) = (0, queue.first);
        while let Some(object) = next {
            members.cell(index).set(object);
            (index, next) = (index + 1, object.walk_link());
        }
        self.set_scope_list(list);
        in_order();
        self.set_scope_count(queue.count);
        Ok(())
    }

    #[inline(never)]
    pub(crate) fn free_scope(self) {
        let size = self.scope_count() * 4;
        self.set_scope_count(0);
        in_order();
        self.free(self.scope_list(), size);
        self.set_scope_list(0);
    }

    /// Notes that this object now uses `definition`, whose object must stay as long as this one does.
    #[inline(always)]
    pub(crate) fn bind(self, definition: Symbol<P>, query: &Query<P>) -> Result<()> {
        let definer = definition.object;
        self.platform.observe(Event::Bound { from: self, to: definer, name: query.name });
        if self.linker().traces(Trace::BINDINGS) {
            let (from, to) = (self.path().address(), definer.path().address());
            self.linker().print_trace(Text::TraceBinding, from, to, query.name.address());
        }
        if definer.is(State::PERMANENT) || definer == self { Ok(()) } else { self.hold(definer) }
    }

    #[inline(never)]
    fn hold(self, definer: Self) -> Result<()> {
        if chain(self.bindings_cell(), Binding::next_cell).any(|binding| binding.definer() == definer) {
            return Ok(());
        }
        let binding = Binding::at(self.platform, self.allocate(Binding::<P>::SIZE)?.get());
        binding.set_definer(definer);
        binding.set_next(self.bindings());
        self.set_bindings(Some(binding));
        self.linker().enter(Mode::CHANGED);
        Ok(())
    }

    /// As [`Object::bind`], where nothing can be allocated. This object then holds every object that is held so.
    #[cold]
    #[inline(never)]
    pub(crate) fn hold_unlisted(self, definer: Self) {
        if !definer.is(State::PERMANENT) && definer != self {
            self.set_holds_unlisted(true);
            definer.set_is_held_unlisted(true);
        }
    }

    pub(crate) fn free_bindings(self) {
        while let Some(binding) = self.bindings() {
            self.set_bindings(binding.next());
            self.free(binding.address(), Binding::<P>::SIZE);
        }
    }
}

/// Objects linked through `walk_link`, each once.
struct Queue<P> {
    stamp: u32,
    first: Option<Object<P>>,
    last: Option<Object<P>>,
    count: u32,
}

impl<P: Platform> Queue<P> {
    #[inline(never)]
    fn add(&mut self, object: Object<P>) {
        let stamp = self.stamp;
        object.place_in_order(|each| each.stamp() == stamp, |each| self.add_one(each));
    }

    #[inline(never)]
    fn add_one(&mut self, object: Object<P>) {
        if object.stamp() != self.stamp {
            object.set_stamp(self.stamp);
            object.set_walk_link(None);
            match self.last.replace(object) {
                Some(last) => last.set_walk_link(Some(object)),
                None => self.first = Some(object),
            }
            self.count += 1;
        }
    }
}
