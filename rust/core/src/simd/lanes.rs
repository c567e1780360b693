//! Arithmetic that is written once and runs on one number or on eight.

use std::ops::{Add, BitAnd, BitOr, Mul, Sub};

/// The numbers in a [`Wide`].
pub const WIDTH: usize = 8;

/// One or more `f64`s. Each operation acts on every lane as it would on a lone `f64`.
pub trait Lanes: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    type Mask: Copy + BitOr<Output = Self::Mask> + BitAnd<Output = Self::Mask>;

    fn splat(value: f64) -> Self;
    fn above(self, other: Self) -> Self::Mask;
    fn at_least(self, other: Self) -> Self::Mask;
    fn equals(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, chosen: Self, otherwise: Self) -> Self;
    /// Bit `i` is lane `i` of the mask.
    fn bits(mask: Self::Mask) -> u8;

    /// `self` where it is above `other`, else `other`.
    #[inline(always)]
    fn or_larger(self, other: Self) -> Self {
        Self::select(self.above(other), self, other)
    }
}

/// Eight `f64`s.
pub trait Wide: Lanes {
    fn load(values: &[f64; WIDTH]) -> Self;
    /// Exact from 0 to 2⁵². Any other integer gives a number that is negative, larger than that, or NaN.
    fn load_integers(values: &[i64; WIDTH]) -> Self;
    fn store(self) -> [f64; WIDTH];
    fn transpose(rows: [Self; WIDTH]) -> [Self; WIDTH];
}

/// Work that is generic over the vector type. Mark `run` `#[inline(always)]`, and keep closures out of it:
/// they would not inherit the instruction set.
pub trait WideWork {
    type Output;

    fn run<V: Wide>(self) -> Self::Output;
}

impl Lanes for f64 {
    type Mask = bool;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn above(self, other: Self) -> bool {
        self > other
    }

    #[inline(always)]
    fn at_least(self, other: Self) -> bool {
        self >= other
    }

    #[inline(always)]
    fn equals(self, other: Self) -> bool {
        self == other
    }

    #[inline(always)]
    fn select(mask: bool, chosen: Self, otherwise: Self) -> Self {
        if mask { chosen } else { otherwise }
    }

    #[inline(always)]
    fn bits(mask: bool) -> u8 {
        mask.into()
    }
}

/// Eight lanes in plain Rust.
#[derive(Clone, Copy)]
pub(super) struct Portable<T = f64>([T; WIDTH]);

impl<T: Copy> Portable<T> {
    #[inline(always)]
    fn zip<U>(self, other: Self, operation: impl Fn(T, T) -> U) -> Portable<U> {
        Portable(std::array::from_fn(|lane| operation(self.0[lane], other.0[lane])))
    }
}

macro_rules! portable_operators {
    ($($element:ty: $name:ident $method:ident),*) => {$(
        impl $name for Portable<$element> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, $name::$method)
            }
        }
    )*};
}

portable_operators!(f64: Add add, f64: Sub sub, f64: Mul mul, u64: BitOr bitor, u64: BitAnd bitand);

#[inline(always)]
fn full(condition: bool) -> u64 {
    u64::from(condition).wrapping_neg()
}

impl Lanes for Portable {
    type Mask = Portable<u64>;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    fn above(self, other: Self) -> Self::Mask {
        self.zip(other, |a, b| full(a > b))
    }

    #[inline(always)]
    fn at_least(self, other: Self) -> Self::Mask {
        self.zip(other, |a, b| full(a >= b))
    }

    #[inline(always)]
    fn equals(self, other: Self) -> Self::Mask {
        self.zip(other, |a, b| full(a == b))
    }

    #[inline(always)]
    fn select(Portable(mask): Self::Mask, chosen: Self, otherwise: Self) -> Self {
        Self(std::array::from_fn(|lane| {
            f64::from_bits(chosen.0[lane].to_bits() & mask[lane] | otherwise.0[lane].to_bits() & !mask[lane])
        }))
    }

    #[inline(always)]
    fn bits(Portable(mask): Self::Mask) -> u8 {
        (0..WIDTH).fold(0, |bits, lane| bits | mask[lane] & (1 << lane)) as u8
    }
}

impl Wide for Portable {
    #[inline(always)]
    fn load(values: &[f64; WIDTH]) -> Self {
        Self(*values)
    }

    #[inline(always)]
    fn load_integers(values: &[i64; WIDTH]) -> Self {
        Self(values.map(|value| value as f64))
    }

    #[inline(always)]
    fn store(self) -> [f64; WIDTH] {
        self.0
    }

    #[inline(always)]
    fn transpose(rows: [Self; WIDTH]) -> [Self; WIDTH] {
        std::array::from_fn(|column| Self(std::array::from_fn(|row| rows[row].0[column])))
    }
}
