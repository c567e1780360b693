//! A group's loops over eight queues at a time.

#![expect(clippy::needless_range_loop, reason = "iterator closures would lose the instruction set")]

use super::column::Column;
use super::group::Group;
use crate::chart::kernel::Kernel;
use crate::chart::{Gate, Number};
use crate::model::Kind;
use crate::simd::{WIDTH, Wide, WideWork};

/// Whether every value of some rows is a usual, valid one.
pub struct Check<'a, T> {
    pub kind: Kind,
    pub floor: &'a Column,
    pub rows: &'a [T],
    pub queues: usize,
}

impl<T: Number> WideWork for Check<'_, T> {
    type Output = bool;

    #[inline(always)]
    fn run<V: Wide>(self) -> bool {
        let (gate, single) = (Gate::<V>::new(self.kind), Gate::<f64>::new(self.kind));
        let (first, later) = self.rows.split_at(self.queues);
        let mut usual = V::splat(0.0).equals(V::splat(0.0));
        let mut rest_usual = true;
        // A later row's floors follow from the row before it.
        for tile in 0..later.len() / WIDTH {
            let floor = gate.floor_after(T::load(&self.rows.as_chunks().0[tile]));
            usual = usual & gate.passes::<T>(T::load(&later.as_chunks().0[tile]), floor);
        }
        for at in later.len() / WIDTH * WIDTH..later.len() {
            rest_usual &= single.passes::<T>(later[at].to_f64(), single.floor_after(self.rows[at].to_f64()));
        }
        for queue in first.len() / WIDTH * WIDTH..first.len() {
            rest_usual &= single.passes::<T>(first[queue].to_f64(), self.floor[queue]);
        }
        // Backwards, so that what `Step` needs first is what was read last, and is still in the cache.
        let (values, floors) = (first.as_chunks().0, &self.floor.tiles[..first.len() / WIDTH]);
        for tile in (0..values.len()).rev() {
            usual = usual & gate.passes::<T>(T::load(&values[tile]), V::load(&floors[tile].0));
        }
        rest_usual && V::bits(usual) == u8::MAX
    }
}

/// Updates queues from `first` on. It stops at a tile that holds anything unusual or is not full, and returns
/// that tile's first queue.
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
            (&mut floors.tiles[..tiles], &mut alarmed[..tiles], &mut fallen[..tiles]);
        let states = states.each_mut().map(|column| &mut column.tiles[..tiles]);
        for tile in self.first / WIDTH..tiles {
            let (value, floor) = (T::load(&values[tile]), V::load(&floors[tile].0));
            if V::bits(gate.passes::<T>(value, floor)) != u8::MAX {
                return tile * WIDTH;
            }
            floors[tile].0 = gate.floor_after(value).store();
            fallen[tile] = 0;
            for lane in lanes(alarmed[tile]) {
                let fresh = K::fresh(&columns.each_ref().map(|column| column.tile(tile)[lane]));
                for index in 0..S {
                    states[index][tile].0[lane] = fresh[index];
                }
            }
            let (mut settings, mut state) = ([value; P], [value; S]);
            for index in 0..P {
                settings[index] = V::load(columns[index].tile(tile));
            }
            for index in 0..S {
                state[index] = V::load(&states[index][tile].0);
            }
            alarmed[tile] = V::bits(K::step(&settings, &mut state, value - floor));
            for index in 0..S {
                states[index][tile].0 = state[index].store();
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
