//! A first-in, first-out line. Each job passes through two, and a `VecDeque` costs twice as much as this.

/// Items that have left are dropped in one go, once there are this many and they outnumber the rest.
const SWEEP: usize = 64;

#[derive(Debug, Clone)]
pub struct Line<T> {
    items: Vec<T>,
    first: usize,
}

impl<T> Default for Line<T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<T> From<Vec<T>> for Line<T> {
    fn from(items: Vec<T>) -> Self {
        Self { items, first: 0 }
    }
}

impl<T> Line<T> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.items.len() - self.first
    }

    #[inline(always)]
    pub fn items(&self) -> &[T] {
        &self.items[self.first..]
    }

    pub fn items_mut(&mut self) -> &mut [T] {
        &mut self.items[self.first..]
    }

    #[inline(always)]
    pub fn front(&self) -> Option<&T> {
        self.items.get(self.first)
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) {
        if self.items.len() == self.items.capacity() {
            self.make_room();
        }
        self.items.push(item);
    }

    /// Removes the first item, if it is wanted.
    #[inline(always)]
    pub fn pop_if(&mut self, is_wanted: impl FnOnce(&T) -> bool) -> Option<&T> {
        let item = self.items.get(self.first).filter(|item| is_wanted(item))?;
        self.first += 1;
        Some(item)
    }

    #[cold]
    fn make_room(&mut self) {
        if self.first >= SWEEP.max(self.len()) {
            self.items.drain(..std::mem::take(&mut self.first));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_leave_in_order_and_take_no_room_afterwards() {
        let mut line = Line::default();
        for item in 0..100_000u32 {
            line.push(item);
            assert_eq!(line.pop_if(|first| first + 10 <= item).copied(), item.checked_sub(10));
        }
        assert!(line.len() == 10 && line.items()[0] == 99_990 && line.items.capacity() <= 4 * SWEEP);
    }
}
