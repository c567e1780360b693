//! Eight lanes in AVX2 and in AVX-512.
//!
//! These types are private to `simd`, which hands them out only after it has found their instructions on
//! the processor. That is what makes each `intrinsic!` sound.

use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::{Add, BitAnd, BitOr, Mul, Sub};

use super::lanes::{Lanes, WIDTH, Wide};

macro_rules! intrinsic {
    ($body:expr) => {
        // SAFETY: see the module's comment. Each transmute is between arrays of plain numbers of one size.
        unsafe { $body }
    };
}

macro_rules! operator {
    ($vector:ty, $name:ident, $method:ident, |$a:ident, $b:ident| $body:expr) => {
        impl $name for $vector {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                let ($a, $b) = (self.0, other.0);
                Self(intrinsic!($body))
            }
        }
    };
}

#[derive(Clone, Copy)]
pub(super) struct Avx512(__m512d);

operator!(Avx512, Add, add, |a, b| _mm512_add_pd(a, b));
operator!(Avx512, Sub, sub, |a, b| _mm512_sub_pd(a, b));
operator!(Avx512, Mul, mul, |a, b| _mm512_mul_pd(a, b));

impl Lanes for Avx512 {
    type Mask = u8;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self(intrinsic!(_mm512_set1_pd(value)))
    }

    #[inline(always)]
    fn above(self, other: Self) -> u8 {
        intrinsic!(_mm512_cmp_pd_mask::<_CMP_GT_OQ>(self.0, other.0))
    }

    #[inline(always)]
    fn at_least(self, other: Self) -> u8 {
        intrinsic!(_mm512_cmp_pd_mask::<_CMP_GE_OQ>(self.0, other.0))
    }

    #[inline(always)]
    fn equals(self, other: Self) -> u8 {
        intrinsic!(_mm512_cmp_pd_mask::<_CMP_EQ_OQ>(self.0, other.0))
    }

    #[inline(always)]
    fn select(mask: u8, chosen: Self, otherwise: Self) -> Self {
        Self(intrinsic!(_mm512_mask_blend_pd(mask, otherwise.0, chosen.0)))
    }

    #[inline(always)]
    fn bits(mask: u8) -> u8 {
        mask
    }

    #[inline(always)]
    fn or_larger(self, other: Self) -> Self {
        Self(intrinsic!(_mm512_max_pd(self.0, other.0)))
    }
}

impl Wide for Avx512 {
    #[inline(always)]
    fn load(values: &[f64; WIDTH]) -> Self {
        Self(intrinsic!(transmute::<[f64; WIDTH], __m512d>(*values)))
    }

    #[inline(always)]
    fn load_integers(values: &[i64; WIDTH]) -> Self {
        Self(intrinsic!(_mm512_cvtepi64_pd(transmute::<[i64; WIDTH], __m512i>(*values))))
    }

    #[inline(always)]
    fn store(self) -> [f64; WIDTH] {
        intrinsic!(transmute::<__m512d, [f64; WIDTH]>(self.0))
    }

    #[inline(always)]
    fn transpose(mut rows: [Self; WIDTH]) -> [Self; WIDTH] {
        for low in [0, 2, 4, 6] {
            let (a, b) = (rows[low].0, rows[low + 1].0);
            (rows[low].0, rows[low + 1].0) = intrinsic!((_mm512_unpacklo_pd(a, b), _mm512_unpackhi_pd(a, b)));
        }
        // Two rounds that each take the even 128-bit quarters of two rows, and then the odd ones.
        for (low, high) in [(0, 2), (1, 3), (4, 6), (5, 7), (0, 4), (1, 5), (2, 6), (3, 7)] {
            let (a, b) = (rows[low].0, rows[high].0);
            (rows[low].0, rows[high].0) =
                intrinsic!((_mm512_shuffle_f64x2::<0x88>(a, b), _mm512_shuffle_f64x2::<0xDD>(a, b)));
        }
        rows
    }
}

/// Numbers, or a mask with all of a lane's bits set or clear.
#[derive(Clone, Copy)]
pub(super) struct Avx2([__m256d; 2]);

operator!(Avx2, Add, add, |a, b| [_mm256_add_pd(a[0], b[0]), _mm256_add_pd(a[1], b[1])]);
operator!(Avx2, Sub, sub, |a, b| [_mm256_sub_pd(a[0], b[0]), _mm256_sub_pd(a[1], b[1])]);
operator!(Avx2, Mul, mul, |a, b| [_mm256_mul_pd(a[0], b[0]), _mm256_mul_pd(a[1], b[1])]);
operator!(Avx2, BitOr, bitor, |a, b| [_mm256_or_pd(a[0], b[0]), _mm256_or_pd(a[1], b[1])]);
operator!(Avx2, BitAnd, bitand, |a, b| [_mm256_and_pd(a[0], b[0]), _mm256_and_pd(a[1], b[1])]);

impl Avx2 {
    #[inline(always)]
    fn compare<const HOW: i32>(self, Self(b): Self) -> Self {
        Self(intrinsic!([_mm256_cmp_pd::<HOW>(self.0[0], b[0]), _mm256_cmp_pd::<HOW>(self.0[1], b[1])]))
    }

    /// AVX2 cannot convert integers, so this writes each into the mantissa of 2⁵² and subtracts that.
    #[inline(always)]
    fn convert(integers: __m256i) -> __m256d {
        intrinsic!({
            let base = _mm256_set1_pd((1_u64 << 52) as f64);
            let exact = _mm256_sub_pd(_mm256_or_pd(_mm256_castsi256_pd(integers), base), base);
            let outside = _mm256_cmpgt_epi64(_mm256_srli_epi64::<52>(integers), _mm256_setzero_si256());
            _mm256_or_pd(exact, _mm256_castsi256_pd(outside))
        })
    }
}

impl Lanes for Avx2 {
    type Mask = Self;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([intrinsic!(_mm256_set1_pd(value)); 2])
    }

    #[inline(always)]
    fn above(self, other: Self) -> Self {
        self.compare::<_CMP_GT_OQ>(other)
    }

    #[inline(always)]
    fn at_least(self, other: Self) -> Self {
        self.compare::<_CMP_GE_OQ>(other)
    }

    #[inline(always)]
    fn equals(self, other: Self) -> Self {
        self.compare::<_CMP_EQ_OQ>(other)
    }

    #[inline(always)]
    fn select(Self(mask): Self, Self(a): Self, Self(b): Self) -> Self {
        Self(intrinsic!([_mm256_blendv_pd(b[0], a[0], mask[0]), _mm256_blendv_pd(b[1], a[1], mask[1])]))
    }

    #[inline(always)]
    fn bits(Self(mask): Self) -> u8 {
        intrinsic!(_mm256_movemask_pd(mask[0]) | _mm256_movemask_pd(mask[1]) << 4) as u8
    }

    #[inline(always)]
    fn or_larger(self, Self(b): Self) -> Self {
        Self(intrinsic!([_mm256_max_pd(self.0[0], b[0]), _mm256_max_pd(self.0[1], b[1])]))
    }
}

impl Wide for Avx2 {
    #[inline(always)]
    fn load(values: &[f64; WIDTH]) -> Self {
        Self(intrinsic!(transmute::<[f64; WIDTH], [__m256d; 2]>(*values)))
    }

    #[inline(always)]
    fn load_integers(values: &[i64; WIDTH]) -> Self {
        let [low, high] = intrinsic!(transmute::<[i64; WIDTH], [__m256i; 2]>(*values));
        Self([Self::convert(low), Self::convert(high)])
    }

    #[inline(always)]
    fn store(self) -> [f64; WIDTH] {
        intrinsic!(transmute::<[__m256d; 2], [f64; WIDTH]>(self.0))
    }

    #[inline(always)]
    fn transpose(rows: [Self; WIDTH]) -> [Self; WIDTH] {
        let mut columns = rows;
        for (down, across) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let block = &rows[4 * down..];
            let [a, b, c, d] =
                [block[0].0[across], block[1].0[across], block[2].0[across], block[3].0[across]];
            let pairs = intrinsic!([
                (_mm256_unpacklo_pd(a, b), _mm256_unpacklo_pd(c, d)),
                (_mm256_unpackhi_pd(a, b), _mm256_unpackhi_pd(c, d)),
            ]);
            for (odd, (ab, cd)) in pairs.into_iter().enumerate() {
                columns[4 * across + odd].0[down] = intrinsic!(_mm256_permute2f128_pd::<0x20>(ab, cd));
                columns[4 * across + odd + 2].0[down] = intrinsic!(_mm256_permute2f128_pd::<0x31>(ab, cd));
            }
        }
        columns
    }
}
