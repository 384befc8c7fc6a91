//! The fuzz targets, on their seeds with a few words changed.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use xtensa_fdpic_testkit::hostile;

#[derive(Clone, Debug)]
enum Change {
    Byte(u8),
    Word(u32),
    Add(u32),
    /// An address or a size from elsewhere in the input gets past more checks than a random one.
    WordFrom(Index),
}

fn changes() -> impl Strategy<Value = Vec<(Index, Change)>> {
    let change = prop_oneof![
        any::<u8>().prop_map(Change::Byte),
        select(vec![0, 1, 0xffff, 1 << 28, 1 << 31, u32::MAX - 7, u32::MAX]).prop_map(Change::Word),
        (-32..32).prop_map(|step: i32| Change::Add(step as u32)),
        any::<Index>().prop_map(Change::WordFrom),
    ];
    vec((any::<Index>(), change), 1..5)
}

/// `lead` is the number of bytes before the input's words are aligned.
fn changed(seed: &[u8], lead: usize, changes: &[(Index, Change)]) -> Vec<u8> {
    let mut input = seed.to_vec();
    let word_at = |place: &Index| lead + place.index((seed.len() - lead) / 4) * 4;
    let word = |place: &Index| u32::from_le_bytes(*seed[word_at(place)..].first_chunk().unwrap());
    for (place, change) in changes {
        let value = match change {
            Change::Byte(byte) => {
                *place.get_mut(&mut input) = *byte;
                continue;
            }
            Change::Word(value) => *value,
            Change::Add(step) => word(place).wrapping_add(*step),
            Change::WordFrom(other) => word(other),
        };
        input[word_at(place)..][..4].copy_from_slice(&value.to_le_bytes());
    }
    input
}

fn survives(target: &str, lead: usize, cases: u32) {
    let target = hostile::TARGETS.iter().find(|each| each.name == target).unwrap();
    let seeds = (target.seeds)();
    seeds.iter().for_each(|seed| (target.run)(seed));
    proptest!(crate::seeded(cases), |(seed: Index, changes in changes())| {
        (target.run)(&changed(seed.get::<Vec<u8>>(&seeds), lead, &changes))
    });
}

#[test]
fn libraries() {
    survives("tables", 1, 1000);
}

#[test]
fn programs_with_their_libraries() {
    survives("load", 0, 250);
}

#[test]
fn caches() {
    survives("cache", 1, 200);
}

#[test]
fn texts() {
    survives("text", 1, 200);
}

#[test]
fn plans() {
    survives("plans", 1, 300);
}
