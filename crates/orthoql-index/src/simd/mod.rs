//! Vector instructions, chosen at run time.
//!
//! Hot loops are generic over [`Simd`] and always inlined, and [`dispatch`] compiles them once for each instruction
//! set. Masks have one bit per lane or row, lowest first.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod portable;

use std::ops::{Add, Div, Mul, Sub};
use std::sync::LazyLock;

use crate::keys::Key;

/// For work that is too seldom done to be worth compiling for each instruction set.
pub(crate) const BASELINE: portable::Portable = portable::Portable;

pub(crate) trait Simd: Copy {
    /// Eight keys, widened to 64 bits.
    type Keys: Copy;
    /// Eight `f64`. No operation is fused or reordered, so each lane has the bits that scalar code would give.
    type Floats: Copy
        + Add<Output = Self::Floats>
        + Sub<Output = Self::Floats>
        + Mul<Output = Self::Floats>
        + Div<Output = Self::Floats>;

    /// What [`Self::unpack`] needs to know of a width.
    type Unpacker: Copy;

    /// Calls `work` in a function of its own that has these instructions. See [`outlined`].
    fn enter<R>(self, work: impl FnOnce(Self) -> R) -> R;

    /// The first eight of `keys`, with zeros for any that are missing.
    fn keys<K: Key>(self, keys: &[K]) -> Self::Keys;
    /// For offsets of `width` bits: up to 56, or 64.
    fn unpacker(self, width: usize) -> Self::Unpacker;
    /// The eight offsets at the start of `bytes`, each plus `base`, wrapping.
    fn unpack(self, unpacker: Self::Unpacker, bytes: &[u8; 64], base: u64) -> Self::Keys;
    fn splat_key(self, key: u64) -> Self::Keys;
    fn key_array(self, keys: Self::Keys) -> [u64; 8];
    fn keys_le(self, a: Self::Keys, b: Self::Keys) -> u8;
    fn min_keys(self, a: Self::Keys, b: Self::Keys) -> Self::Keys;
    fn decode_f64(self, keys: Self::Keys, base: u64) -> Self::Floats;
    fn decode_f32(self, keys: Self::Keys, base: u64) -> Self::Floats;
    fn decode_i64(self, keys: Self::Keys, base: u64) -> Self::Floats;

    fn floats(self, values: [f64; 8]) -> Self::Floats;
    fn splat(self, value: f64) -> Self::Floats;
    fn array(self, values: Self::Floats) -> [f64; 8];
    /// Gives `b` where either is NaN.
    fn max(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    /// Gives `b` where either is NaN.
    fn min(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn abs(self, values: Self::Floats) -> Self::Floats;
    fn round(self, values: Self::Floats) -> Self::Floats;
    fn le(self, a: Self::Floats, b: Self::Floats) -> u8;
    /// The lane of `lanes` with the least value, but for the last three bits. Values must not be negative.
    fn least(self, values: Self::Floats, lanes: u8) -> usize;
    /// The least of values that are neither negative nor NaN.
    fn least_value(self, values: Self::Floats) -> f64;
    /// `min` in these lanes, and `b` in the others.
    fn min_in(self, lanes: u8, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    /// Puts an entry after those whose scores are no greater, and drops the last.
    fn insert(self, list: &mut Shortlist, score: u64, position: u32);

    /// Which of at most 64 keys lie in `low..=high`, which must not be empty.
    fn within<K: Key>(self, keys: &[K], low: K, high: K) -> u64;
    /// Copies those of at most 64 keys that `mask` names to the front of `out`.
    fn compress<K: Key>(self, keys: &[K], mask: u64, out: &mut [K]);
    /// Moves the keys in `low..=high` to the front, and counts them.
    fn retain<K: Key>(self, keys: &mut [K], low: K, high: K) -> usize;
    /// Appends `start + i` for each bit `i` of `mask`.
    fn push_positions(self, start: u32, mask: u64, out: &mut Vec<u32>);
}

/// Positions by ascending score, few enough to stay in registers.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(crate) struct Shortlist {
    pub scores: [u64; Shortlist::LEN],
    pub positions: [u32; Shortlist::LEN],
}

impl Shortlist {
    pub const LEN: usize = 16;
    /// The score of an unused entry: the bits of a NaN.
    pub const EMPTY: u64 = u64::MAX;
}

/// A set of vector instructions that this processor has. All give the same answers.
#[derive(Clone, Copy, Debug)]
pub struct Instructions(pub(crate) Level);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Level {
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
}

impl Instructions {
    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Baseline => "baseline",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(_) => "avx512",
        }
    }

    /// Fastest first.
    pub fn available() -> impl Iterator<Item = Instructions> {
        let levels = [
            #[cfg(target_arch = "x86_64")]
            avx512::Avx512::detect().map(Level::Avx512),
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect().map(Level::Avx2),
            Some(Level::Baseline),
        ];
        levels.into_iter().flatten().map(Instructions)
    }
}

/// The fastest, unless `ORTHOQL_INSTRUCTIONS` names others that the processor has.
impl Default for Instructions {
    fn default() -> Self {
        static CHOSEN: LazyLock<Instructions> = LazyLock::new(|| {
            let wanted = std::env::var("ORTHOQL_INSTRUCTIONS").unwrap_or_default();
            let named =
                Instructions::available().find(|instructions| instructions.name() == wanted);
            let fastest = Instructions::available().next();
            named.or(fastest).unwrap_or(Instructions(Level::Baseline))
        });
        *CHOSEN
    }
}

/// Evaluates `$body` in a function that all callers share. Large or seldom used code is kept out of the loops this
/// way, which would otherwise each compile a copy of it.
macro_rules! outlined {
    ($simd:ident => $body:expr) => {
        $crate::simd::Simd::enter(
            $simd,
            #[inline(always)]
            |$simd| $body,
        )
    };
}
pub(crate) use outlined;

/// Evaluates `$body` with `$simd` bound to the [`Simd`] of `$instructions`.
macro_rules! dispatch {
    ($instructions:expr, $simd:ident => $body:expr) => {
        match $instructions.0 {
            $crate::simd::Level::Baseline => {
                let $simd = $crate::simd::BASELINE;
                $crate::simd::outlined!($simd => $body)
            }
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Level::Avx2($simd) => $crate::simd::outlined!($simd => $body),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Level::Avx512($simd) => $crate::simd::outlined!($simd => $body),
        }
    };
}
pub(crate) use dispatch;

#[inline(always)]
pub(crate) fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and never faults, and every x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// A mask of the first `count` bits.
#[inline(always)]
pub(crate) fn first_bits(count: usize) -> u64 {
    if count >= 64 {
        u64::MAX
    } else {
        (1 << count) - 1
    }
}

/// The numbers of the bits that are set, ascending.
#[inline(always)]
pub(crate) fn bits(mask: impl Into<u64>) -> impl Iterator<Item = usize> {
    let mut mask = mask.into();
    std::iter::from_fn(move || {
        let bit = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        bit
    })
}
