//! A map that finds the entries at and above a name.

use foldhash::HashMap;

use super::name::NameRef;

#[derive(Clone)]
pub struct NameMap<T> {
    entries: HashMap<Box<[u8]>, T>,
    /// Which wire lengths the keys have, so that a 34-label name costs one or two hash lookups and not 34.
    lengths: [bool; 256],
    longest: usize,
}

impl<T> Default for NameMap<T> {
    fn default() -> Self {
        Self { entries: HashMap::default(), lengths: [false; 256], longest: 0 }
    }
}

impl<T> NameMap<T> {
    fn note_length(&mut self, name: NameRef<'_>) {
        self.lengths[name.wire().len()] = true;
        self.longest = self.longest.max(name.wire().len());
    }

    pub fn insert(&mut self, name: NameRef<'_>, value: T) {
        self.note_length(name);
        self.entries.insert(name.wire().into(), value);
    }

    pub fn get_or_insert(&mut self, name: NameRef<'_>, make: impl FnOnce() -> T) -> &mut T {
        self.note_length(name);
        self.entries.entry(name.wire().into()).or_insert_with(make)
    }

    pub fn get(&self, name: NameRef<'_>) -> Option<&T> {
        if self.lengths[name.wire().len()] { self.entries.get(name.wire()) } else { None }
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.entries.values()
    }

    pub fn into_values(self) -> impl Iterator<Item = T> {
        self.entries.into_values()
    }

    /// The entries at and above `name`, deepest first.
    pub fn enclosing<'s>(&'s self, name: NameRef<'_>) -> impl Iterator<Item = &'s T> {
        name.ancestor_up_to(self.longest).ancestors().filter_map(|ancestor| self.get(ancestor))
    }

    /// The deepest name at or above `name` that has an entry.
    pub fn deepest<'n>(&self, name: NameRef<'n>) -> Option<NameRef<'n>> {
        name.ancestor_up_to(self.longest).ancestors().find(|ancestor| self.get(*ancestor).is_some())
    }
}
