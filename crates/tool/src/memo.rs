//! Values that several threads want, and that are costly to make.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Makes each value once, and lets other threads go on meanwhile.
pub struct Memo<Key, Value>(Mutex<HashMap<Key, Arc<OnceLock<Value>>>>);

impl<Key: Hash + Eq, Value: Clone> Memo<Key, Value> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    pub fn get(&self, key: Key, make: impl FnOnce() -> Value) -> Value {
        let cell = self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_default().clone();
        cell.get_or_init(make).clone()
    }
}
