//! A group's loops over eight queues at a time. Each starts at queue `first`, stops at the first tile that
//! holds anything unusual or is not full, and returns that tile's first queue.

#![expect(clippy::needless_range_loop, reason = "iterator closures would lose the instruction set")]

use super::group::Group;
use crate::chart::kernel::Kernel;
use crate::chart::{Gate, Number};
use crate::model::Kind;
use crate::simd::{WIDTH, Wide, WideWork};

pub struct Check<'a, T> {
    pub kind: Kind,
    pub floor: &'a [f64],
    /// The row before, which sets the floors if there is one.
    pub previous: Option<&'a [T]>,
    pub values: &'a [T],
    pub first: usize,
}

impl<T: Number> WideWork for Check<'_, T> {
    type Output = usize;

    #[inline(always)]
    fn run<V: Wide>(self) -> usize {
        let (gate, values, floors) =
            (Gate::<V>::new(self.kind), self.values.as_chunks().0, self.floor.as_chunks().0);
        for tile in self.first / WIDTH..values.len() {
            let floor = match self.previous {
                Some(previous) => gate.floor_after(T::load(&previous.as_chunks().0[tile])),
                None => V::load(&floors[tile]),
            };
            if V::bits(gate.passes::<T>(T::load(&values[tile]), floor)) != u8::MAX {
                return tile * WIDTH;
            }
        }
        values.len() * WIDTH
    }
}

pub struct Step<'a, K, T, const P: usize, const S: usize> {
    pub group: &'a mut Group<K, P, S>,
    pub values: &'a [T],
    pub first: usize,
    pub alarms: &'a mut Vec<usize>,
}

impl<K: Kernel<P, S>, T: Number, const P: usize, const S: usize> WideWork for Step<'_, K, T, P, S> {
    type Output = usize;

    #[inline(always)]
    fn run<V: Wide>(self) -> usize {
        let Group { kind, settings: columns, state: states, floor: floors, alarmed, fallen, .. } = self.group;
        let (gate, values) = (Gate::<V>::new(*kind), self.values.as_chunks().0);
        let tiles = values.len();
        let (floors, alarmed, fallen) =
            (&mut floors.as_chunks_mut().0[..tiles], &mut alarmed[..tiles], &mut fallen[..tiles]);
        let states = states.each_mut().map(|column| &mut column.as_chunks_mut::<WIDTH>().0[..tiles]);
        for tile in self.first / WIDTH..tiles {
            let (value, floor) = (T::load(&values[tile]), V::load(&floors[tile]));
            if V::bits(gate.passes::<T>(value, floor)) != u8::MAX {
                return tile * WIDTH;
            }
            floors[tile] = gate.floor_after(value).store();
            fallen[tile] = 0;
            for lane in lanes(alarmed[tile]) {
                let fresh = K::fresh(&columns.each_ref().map(|column| column.tile(tile)[lane]));
                for index in 0..S {
                    states[index][tile][lane] = fresh[index];
                }
            }
            let (mut settings, mut state) = ([value; P], [value; S]);
            for index in 0..P {
                settings[index] = V::load(columns[index].tile(tile));
            }
            for index in 0..S {
                state[index] = V::load(&states[index][tile]);
            }
            alarmed[tile] = V::bits(K::step(&settings, &mut state, value - floor));
            for index in 0..S {
                states[index][tile] = state[index].store();
            }
            for lane in lanes(alarmed[tile]) {
                self.alarms.push(tile * WIDTH + lane);
            }
        }
        tiles * WIDTH
    }
}

/// The lanes whose bits are set.
#[inline(always)]
fn lanes(mut bits: u8) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lane
    })
}
