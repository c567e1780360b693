//! The starts and hang-ups that a log tells of before the clock has reached them.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::Moment;
use super::line::Line;
use crate::monitor::arithmetic::at_most;

/// A job that is known to start, or to give up, at a later time.
#[derive(Debug, Clone, Copy)]
pub struct Turn {
    pub time: f64,
    pub of: Moment,
    pub served: bool,
    pub departure: f64,
}

impl Ord for Turn {
    /// The earliest is the greatest, and so the top of a heap.
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.time.total_cmp(&self.time).then(other.of.row.cmp(&self.of.row))
    }
}

impl PartialOrd for Turn {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Turn {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Turn {}

/// Turns by their time, and then by their row. Most come in that order, and only the others pay for a heap.
#[derive(Debug, Clone)]
pub struct Agenda {
    line: Line<Turn>,
    overtaking: BinaryHeap<Turn>,
    /// The time of the next turn, or infinity.
    next: f64,
}

impl Default for Agenda {
    fn default() -> Self {
        Self { line: Line::default(), overtaking: BinaryHeap::new(), next: f64::INFINITY }
    }
}

impl Agenda {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.line.len() + self.overtaking.len()
    }

    #[inline(always)]
    pub fn push(&mut self, turn: Turn) {
        let is_after =
            |last: &Turn| last.time < turn.time || (last.time == turn.time && last.of.row < turn.of.row);
        if self.line.items().last().is_none_or(is_after) {
            self.line.push(turn);
        } else {
            self.overtake(turn);
        }
        self.next = at_most(turn.time, self.next);
    }

    #[inline(never)]
    fn overtake(&mut self, turn: Turn) {
        self.overtaking.push(turn);
    }

    #[inline(always)]
    pub fn next_time(&self) -> f64 {
        self.next
    }

    /// Removes the next turn, if it comes by a time.
    #[inline(always)]
    pub fn pop_by(&mut self, time: f64) -> Option<Turn> {
        if self.next > time {
            return None;
        } else if !self.overtaking.is_empty() {
            return self.pop_either();
        }
        let turn = self.line.pop_if(|_| true).copied();
        self.next = self.line.front().map_or(f64::INFINITY, |next| next.time);
        turn
    }

    #[inline(never)]
    fn pop_either(&mut self) -> Option<Turn> {
        // The last in line comes after all that have overtaken it, so the line empties last.
        let has_overtaken = self.overtaking.peek() > self.line.front();
        let turn = if has_overtaken { self.overtaking.pop() } else { self.line.pop_if(|_| true).copied() };
        self.next = self.overtaking.peek().max(self.line.front()).map_or(f64::INFINITY, |next| next.time);
        turn
    }

    /// Every turn, the earliest first.
    pub fn sorted(&self) -> Vec<Turn> {
        let mut rest = self.clone();
        std::iter::from_fn(|| rest.pop_by(f64::INFINITY)).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn turns_leave_as_from_a_heap(steps in prop::collection::vec((0..20u8, any::<bool>()), 0..80)) {
            let (mut agenda, mut heap) = (Agenda::default(), BinaryHeap::new());
            for (row, (time, pops)) in (0..).zip(steps) {
                let time = f64::from(time);
                if pops {
                    let is_due = heap.peek().is_some_and(|next: &Turn| next.time <= time);
                    prop_assert_eq!(agenda.pop_by(time), if is_due { heap.pop() } else { None });
                } else {
                    let turn = Turn { time, of: Moment { row, time: 0.0 }, served: true, departure: 0.0 };
                    agenda.push(turn);
                    heap.push(turn);
                }
            }
            prop_assert!(agenda.sorted().iter().rev().eq(&heap.into_sorted_vec()));
        }
    }
}
