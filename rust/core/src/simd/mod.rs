//! Run-time choice of the instruction set.
//!
//! Every path gives the same bits. Kernels keep that true by fixing the order of their sums and by never
//! fusing a multiplication with an addition.

mod lanes;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use lanes::{Lanes, WIDTH, Wide, WideWork};

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use crate::{Error, Result};

/// An instruction set that kernels are compiled for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Path {
    /// One observation at a time.
    Scalar = 1,
    /// Lanes in plain Rust, which the compiler maps to the target's baseline (SSE2, NEON).
    Portable,
    Avx2,
    Avx512,
}

const PATHS: [Path; 4] = [Path::Scalar, Path::Portable, Path::Avx2, Path::Avx512];
static CHOSEN: AtomicU8 = AtomicU8::new(0);

impl Path {
    pub fn name(self) -> &'static str {
        match self {
            Self::Scalar => "scalar",
            Self::Portable => "portable",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
        }
    }

    /// The paths that this processor can run, slowest first.
    pub fn available() -> Vec<Self> {
        PATHS.into_iter().filter(|path| path.is_available()).collect()
    }

    fn is_available(self) -> bool {
        match self {
            Self::Scalar | Self::Portable => true,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => pulp::x86::V3::is_available(),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => pulp::x86::V4::is_available(),
            #[cfg(not(target_arch = "x86_64"))]
            Self::Avx2 | Self::Avx512 => false,
        }
    }

    /// The path in use: the fastest available, unless [`Path::select`] chose another.
    pub fn current() -> Self {
        match CHOSEN.load(Relaxed) {
            0 => {
                let best = Self::available().pop().unwrap_or(Self::Scalar);
                CHOSEN.store(best as u8, Relaxed);
                best
            }
            chosen => PATHS[usize::from(chosen) - 1],
        }
    }

    /// Makes the whole process use the named path.
    pub fn select(name: &str) -> Result<()> {
        let available = Self::available();
        let path = available.iter().find(|path| path.name() == name).ok_or_else(|| {
            let names: Vec<_> = available.iter().map(|path| path.name()).collect();
            Error::Invalid(format!("this processor runs the SIMD paths {names:?}, not {name:?}"))
        })?;
        CHOSEN.store(*path as u8, Relaxed);
        Ok(())
    }
}

/// Runs `work` with the current path's instructions, so that the compiler may vectorise its loops.
/// Mark the closure, and all that it calls in those loops, `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    match Path::current() {
        Path::Avx512 => {
            if let Some(simd) = pulp::x86::V4::try_new() {
                return simd.vectorize(work);
            }
        }
        Path::Avx2 => {
            if let Some(simd) = pulp::x86::V3::try_new() {
                return simd.vectorize(work);
            }
        }
        Path::Scalar | Path::Portable => {}
    }
    work()
}

/// Runs `work` with the current path's vector type.
pub fn wide<W: WideWork>(work: W) -> W::Output {
    #[cfg(target_arch = "x86_64")]
    match (Path::current(), pulp::x86::V4::try_new(), pulp::x86::V3::try_new()) {
        (Path::Avx512, Some(simd), _) => {
            return simd.vectorize(
                #[inline(always)]
                || work.run::<x86::Avx512>(),
            );
        }
        (Path::Avx2, _, Some(simd)) => {
            return simd.vectorize(
                #[inline(always)]
                || work.run::<x86::Avx2>(),
            );
        }
        _ => {}
    }
    work.run::<lanes::Portable>()
}

/// `target[i] += weight * source[i]`, over the shorter of the two. Call it inside [`vectorized`].
#[inline(always)]
pub fn add_scaled(target: &mut [f64], weight: f64, source: &[f64]) {
    let length = target.len().min(source.len());
    let (target, target_rest) = target[..length].as_chunks_mut::<WIDTH>();
    let (source, source_rest) = source[..length].as_chunks::<WIDTH>();
    for (target, &source) in target.iter_mut().zip(source) {
        let mut sums = *target;
        for lane in 0..WIDTH {
            sums[lane] += weight * source[lane];
        }
        *target = sums;
        // Without this the compiler vectorises across chunks, with gathers, and short rows stay scalar.
        std::hint::black_box(());
    }
    for (target, source) in target_rest.iter_mut().zip(source_rest) {
        *target += weight * source;
    }
}

/// The sum of a function of pairs, over the shorter of the two. It is made in so many `LANES`, so that no addition
/// waits for the one before, and its bits do not depend on the instructions.
#[inline(always)]
pub(crate) fn sum_in_lanes<const LANES: usize>(
    left: &[f64],
    right: &[f64],
    term: impl Fn(f64, f64) -> f64,
) -> f64 {
    let length = left.len().min(right.len());
    let (left, left_rest) = left[..length].as_chunks::<LANES>();
    let (right, right_rest) = right[..length].as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..LANES {
            sums[lane] += term(left[lane], right[lane]);
        }
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(&a, &b)| term(a, b)).sum::<f64>()
}

/// The dot product over the shorter of the two, in a fixed order. Call it inside [`vectorized`].
#[inline(always)]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    sum_in_lanes::<16>(left, right, |a, b| a * b)
}

/// The sum, in a fixed order. Call it inside [`vectorized`].
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    sum_in_lanes::<16>(values, values, |value, _| value)
}
