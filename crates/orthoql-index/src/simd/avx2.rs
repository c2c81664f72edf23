//! AVX2: eight lanes are two registers, and a comparison gives a register of masks in place of bits.
//!
//! It has no unsigned comparison or minimum of 64 bits. So keys are compared with their sign bits flipped, and scores,
//! which are never negative, as floats.

use std::arch::x86_64::*;
use std::ops::{Add, Div, Mul, Sub};

use bytemuck::cast;

use super::{BASELINE, Shortlist, Simd, first_bits};
use crate::keys::Key;
use crate::scale::{F32_ROTATION, F64_ROTATION};

/// Proof that the processor has AVX2.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

/// Calls intrinsics that touch no memory.
macro_rules! registers {
    ($intrinsics:expr) => {
        // SAFETY: an `Avx2`, or `Floats` made by one, is at hand, so `detect` found the features.
        unsafe { $intrinsics }
    };
}

/// Calls such intrinsics for the first four lanes, and for the last four.
macro_rules! halves {
    (|$half:ident| $intrinsics:expr) => {
        registers!([
            {
                let $half = 0;
                $intrinsics
            },
            {
                let $half = 1;
                $intrinsics
            }
        ])
    };
}

impl Avx2 {
    pub fn detect() -> Option<Avx2> {
        use std::is_x86_feature_detected as has;
        (has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt")).then_some(Avx2(()))
    }

    #[inline(always)]
    fn splat_half(self, bits: u64) -> __m256i {
        registers!(_mm256_set1_epi64x(bits as i64))
    }

    /// All ones in the lanes where the key of `a` is greater.
    #[inline(always)]
    fn greater(self, a: __m256i, b: __m256i) -> __m256d {
        let sign = self.splat_half(SIGN);
        cast(registers!(_mm256_cmpgt_epi64(
            _mm256_xor_si256(a, sign),
            _mm256_xor_si256(b, sign)
        )))
    }

    /// The sign bit of each lane.
    #[inline(always)]
    fn signs(self, [first, second]: [__m256d; 2]) -> u8 {
        registers!(_mm256_movemask_pd(first) | _mm256_movemask_pd(second) << 4) as u8
    }

    /// `chosen` in these lanes, and `other` in the rest.
    #[inline(always)]
    fn select(self, lanes: u8, Floats(chosen): Floats, Floats(other): Floats) -> Floats {
        // A blend looks only at sign bits, so each lane shifts its own bit there.
        let shifts: [__m256i; 2] = cast([63_u64, 62, 61, 60, 59, 58, 57, 56]);
        let lanes = self.splat_half(lanes.into());
        Floats(halves!(|half| {
            let signs = cast(_mm256_sllv_epi64(lanes, shifts[half]));
            _mm256_blendv_pd(other[half], chosen[half], signs)
        }))
    }
}

const SIGN: u64 = 1 << 63;

#[derive(Clone, Copy)]
pub(crate) struct Floats([__m256d; 2]);

macro_rules! operators {
    ($($operator:ident $method:ident $intrinsic:ident),*) => {$(
        impl $operator for Floats {
            type Output = Floats;

            #[inline(always)]
            fn $method(self, other: Floats) -> Floats {
                Floats(halves!(|half| $intrinsic(self.0[half], other.0[half])))
            }
        }
    )*};
}
operators!(Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);

/// How to unpack eight offsets of one width. A shuffle stays within 16 bytes, so each pair of offsets is loaded from
/// the byte in which it starts.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Unpacking {
    /// For each offset, the eight bytes of its pair's load that hold it.
    bytes: [[u8; 8]; 8],
    /// For each offset, its first bit in those bytes.
    shifts: [u64; 8],
}

static UNPACKINGS: [Unpacking; 65] = {
    let mut table = [Unpacking {
        bytes: [[0; 8]; 8],
        shifts: [0; 8],
    }; 65];
    let mut at = 0;
    while at < 65 * 64 {
        let (width, lane, byte) = (at / 64, at / 8 % 8, at % 8);
        let (bit, loaded_from) = (lane * width, lane / 2 * 2 * width / 8);
        table[width].bytes[lane][byte] = (bit / 8 - loaded_from + byte) as u8;
        table[width].shifts[lane] = (bit % 8) as u64;
        at += 1;
    }
    table
};

#[derive(Clone, Copy)]
pub(crate) struct Unpacker {
    /// At most 64.
    width: usize,
    bytes: [__m256i; 2],
    shifts: [__m256i; 2],
    mask: __m256i,
}

impl Simd for Avx2 {
    type Keys = [__m256i; 2];
    type Floats = Floats;
    type Unpacker = Unpacker;

    #[inline(never)]
    fn enter<R>(self, work: impl FnOnce(Avx2) -> R) -> R {
        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
        fn enabled<R>(simd: Avx2, work: impl FnOnce(Avx2) -> R) -> R {
            work(simd)
        }
        // SAFETY: `detect` found these features.
        unsafe { enabled(self, work) }
    }

    #[inline(always)]
    fn keys<K: Key>(self, keys: &[K]) -> [__m256i; 2] {
        let Some(keys) = keys.first_chunk::<8>() else {
            return cast(BASELINE.keys(keys));
        };
        let mut widened = self.splat_key(0);
        for (half, four) in widened.iter_mut().zip(keys.as_chunks::<4>().0) {
            let from = four.as_ptr();
            // SAFETY: the features are present, and each load is of exactly four keys.
            *half = unsafe {
                match size_of::<K>() {
                    1 => _mm256_cvtepu8_epi64(_mm_loadu_si32(from.cast())),
                    2 => _mm256_cvtepu16_epi64(_mm_loadu_si64(from.cast())),
                    4 => _mm256_cvtepu32_epi64(_mm_loadu_si128(from.cast())),
                    _ => _mm256_loadu_si256(from.cast()),
                }
            };
        }
        widened
    }

    #[inline(always)]
    fn unpacker(self, width: usize) -> Unpacker {
        let width = width.min(64);
        Unpacker {
            width,
            bytes: cast(UNPACKINGS[width].bytes),
            shifts: cast(UNPACKINGS[width].shifts),
            mask: self.splat_half(first_bits(width)),
        }
    }

    #[inline(always)]
    fn unpack(self, unpacker: Unpacker, bytes: &[u8; 64], base: u64) -> [__m256i; 2] {
        let pair = |pair: usize| {
            bytes
                .as_ptr()
                .wrapping_add(pair * unpacker.width / 4)
                .cast()
        };
        // SAFETY: the features are present. A load of 16 bytes starts at most 3 * 64 / 4 = 48 bytes in.
        let pairs = unsafe {
            [
                _mm256_loadu2_m128i(pair(1), pair(0)),
                _mm256_loadu2_m128i(pair(3), pair(2)),
            ]
        };
        halves!(|half| {
            let words = _mm256_shuffle_epi8(pairs[half], unpacker.bytes[half]);
            let shifted = _mm256_srlv_epi64(words, unpacker.shifts[half]);
            let offsets = _mm256_and_si256(shifted, unpacker.mask);
            _mm256_add_epi64(offsets, self.splat_half(base))
        })
    }

    #[inline(always)]
    fn splat_key(self, key: u64) -> [__m256i; 2] {
        [self.splat_half(key); 2]
    }

    #[inline(always)]
    fn key_array(self, keys: [__m256i; 2]) -> [u64; 8] {
        cast(keys)
    }

    #[inline(always)]
    fn keys_le(self, a: [__m256i; 2], b: [__m256i; 2]) -> u8 {
        !self.signs([self.greater(a[0], b[0]), self.greater(a[1], b[1])])
    }

    #[inline(always)]
    fn min_keys(self, a: [__m256i; 2], b: [__m256i; 2]) -> [__m256i; 2] {
        halves!(|half| _mm256_blendv_epi8(a[half], b[half], cast(self.greater(a[half], b[half]))))
    }

    #[inline(always)]
    fn decode_f64(self, keys: [__m256i; 2], base: u64) -> Floats {
        // With the sign bit flipped, a positive float is complete, and a negative one needs its other bits flipped.
        let shift = self.splat_half(base.wrapping_add(F64_ROTATION) ^ SIGN);
        Floats(halves!(|half| {
            let flipped = _mm256_add_epi64(keys[half], shift);
            let negative = _mm256_cmpgt_epi64(_mm256_setzero_si256(), flipped);
            cast(_mm256_xor_si256(flipped, _mm256_srli_epi64::<1>(negative)))
        }))
    }

    #[inline(always)]
    fn decode_f32(self, keys: [__m256i; 2], base: u64) -> Floats {
        let shift = (base as u32).wrapping_add(F32_ROTATION) ^ 1 << 31;
        Floats(halves!(|half| {
            let low_words = _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0);
            let narrow = _mm256_castsi256_si128(_mm256_permutevar8x32_epi32(keys[half], low_words));
            let flipped = _mm_add_epi32(narrow, _mm_set1_epi32(shift as i32));
            let magnitude = _mm_srli_epi32::<1>(_mm_srai_epi32::<31>(flipped));
            _mm256_cvtps_pd(cast(_mm_xor_si128(flipped, magnitude)))
        }))
    }

    /// No instruction converts these. Each word of 32 bits becomes the low end of a float with a known exponent, which
    /// is exact, and only the last addition rounds.
    #[inline(always)]
    fn decode_i64(self, keys: [__m256i; 2], base: u64) -> Floats {
        const TWO_TO_52: f64 = (1_u64 << 52) as f64;
        const HIGH_BIAS: f64 = ((1_u128 << 84) + (1 << 63)) as f64;
        Floats(halves!(|half| {
            let numbers = _mm256_add_epi64(keys[half], self.splat_half(base));
            let low =
                _mm256_blend_epi32::<0b1010_1010>(numbers, self.splat_half(TWO_TO_52.to_bits()));
            let high_word = _mm256_srli_epi64::<32>(numbers);
            let high = _mm256_xor_si256(high_word, self.splat_half(HIGH_BIAS.to_bits()));
            let high = _mm256_sub_pd(cast(high), _mm256_set1_pd(HIGH_BIAS + TWO_TO_52));
            _mm256_add_pd(high, cast(low))
        }))
    }

    #[inline(always)]
    fn floats(self, values: [f64; 8]) -> Floats {
        Floats(cast(values))
    }

    #[inline(always)]
    fn splat(self, value: f64) -> Floats {
        Floats([registers!(_mm256_set1_pd(value)); 2])
    }

    #[inline(always)]
    fn array(self, values: Floats) -> [f64; 8] {
        cast(values.0)
    }

    #[inline(always)]
    fn max(self, Floats(a): Floats, Floats(b): Floats) -> Floats {
        Floats(halves!(|half| _mm256_max_pd(a[half], b[half])))
    }

    #[inline(always)]
    fn min(self, Floats(a): Floats, Floats(b): Floats) -> Floats {
        Floats(halves!(|half| _mm256_min_pd(a[half], b[half])))
    }

    #[inline(always)]
    fn abs(self, Floats(values): Floats) -> Floats {
        let sign = cast(self.splat_half(SIGN));
        Floats(halves!(|half| _mm256_andnot_pd(sign, values[half])))
    }

    #[inline(always)]
    fn round(self, Floats(values): Floats) -> Floats {
        const TO_EVEN: i32 = _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC;
        Floats(halves!(|half| _mm256_round_pd::<TO_EVEN>(values[half])))
    }

    #[inline(always)]
    fn le(self, Floats(a): Floats, Floats(b): Floats) -> u8 {
        self.signs(halves!(|half| _mm256_cmp_pd::<_CMP_LE_OQ>(
            a[half], b[half]
        )))
    }

    #[inline(always)]
    fn least(self, values: Floats, lanes: u8) -> usize {
        // Infinity with a lane's number in its last bits would be NaN.
        let Floats(finite) = self.min(values, self.splat(f64::MAX));
        let numbers: [__m256d; 2] = cast([0_u64, 1, 2, 3, 4, 5, 6, 7]);
        let last_bits = cast(self.splat_half(7));
        let numbered =
            halves!(|half| _mm256_or_pd(_mm256_andnot_pd(last_bits, finite[half]), numbers[half]));
        let candidates = self.select(lanes, Floats(numbered), self.splat(f64::INFINITY));
        (self.least_value(candidates).to_bits() & 7) as usize
    }

    #[inline(always)]
    fn least_value(self, Floats([first, second]): Floats) -> f64 {
        registers!({
            let four = _mm256_min_pd(first, second);
            let two = _mm_min_pd(
                _mm256_castpd256_pd128(four),
                _mm256_extractf128_pd::<1>(four),
            );
            _mm_cvtsd_f64(_mm_min_sd(two, _mm_unpackhi_pd(two, two)))
        })
    }

    #[inline(always)]
    fn min_in(self, lanes: u8, a: Floats, b: Floats) -> Floats {
        self.select(lanes, self.min(a, b), b)
    }

    #[inline(always)]
    fn insert(self, list: &mut Shortlist, score: u64, position: u32) {
        let mut scores: [__m256d; 4] = cast(list.scores);
        let mut positions: [__m256i; 2] = cast(list.positions);
        let score = cast(self.splat_half(score));
        registers!({
            // Each score becomes the middle one of itself, the one before it and the newcomer. An unused entry is a
            // NaN, and the operands are so ordered that it counts as the greatest.
            let (mut earlier, mut staying) = (_mm256_setzero_pd(), 0);
            for (at, four) in scores.iter_mut().enumerate() {
                staying |=
                    _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_LE_OQ>(*four, score)) << (4 * at);
                let rotated = _mm256_permute4x64_pd::<0b10_01_00_11>(*four);
                let before = _mm256_blend_pd::<1>(rotated, earlier);
                *four = _mm256_min_pd(*four, _mm256_max_pd(score, before));
                earlier = rotated;
            }
            let place = _mm256_set1_epi32(staying.count_ones() as i32);
            let places: [__m256i; 2] =
                cast([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15_u32]);
            let mut earlier = _mm256_setzero_si256();
            for (eight, places) in positions.iter_mut().zip(places) {
                let rotated =
                    _mm256_permutevar8x32_epi32(*eight, _mm256_setr_epi32(7, 0, 1, 2, 3, 4, 5, 6));
                let before = _mm256_blend_epi32::<1>(rotated, earlier);
                let moved = _mm256_blendv_epi8(*eight, before, _mm256_cmpgt_epi32(places, place));
                let newcomer = _mm256_set1_epi32(position as i32);
                *eight = _mm256_blendv_epi8(moved, newcomer, _mm256_cmpeq_epi32(places, place));
                earlier = rotated;
            }
        });
        list.scores = cast(scores);
        list.positions = cast(positions);
    }

    // AVX2 cannot pack the lanes of a mask together, so the rest is the portable code, compiled for it.

    #[inline(always)]
    fn within<K: Key>(self, keys: &[K], low: K, high: K) -> u64 {
        BASELINE.within(keys, low, high)
    }

    #[inline(always)]
    fn compress<K: Key>(self, keys: &[K], mask: u64, out: &mut [K]) {
        BASELINE.compress(keys, mask, out)
    }

    #[inline(always)]
    fn retain<K: Key>(self, keys: &mut [K], low: K, high: K) -> usize {
        BASELINE.retain(keys, low, high)
    }

    #[inline(always)]
    fn push_positions(self, start: u32, mask: u64, out: &mut Vec<u32>) {
        BASELINE.push_positions(start, mask, out)
    }
}
