//! Plain loops over arrays, which the compiler vectorises for the instructions at hand.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Sub};

use super::{Simd, bits};
use crate::keys::Key;
use crate::{f32_from_key, f64_from_key};

#[derive(Clone, Copy)]
pub(crate) struct Portable;

impl Portable {
    #[inline(never)]
    pub fn enter<R>(self, work: impl FnOnce(Portable) -> R) -> R {
        work(self)
    }
}

/// Proof that the processor has AVX2.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

#[cfg(target_arch = "x86_64")]
impl Avx2 {
    pub fn detect() -> Option<Avx2> {
        use std::is_x86_feature_detected as has;
        (has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt")).then_some(Avx2(()))
    }

    #[inline]
    pub fn enter<R>(self, work: impl FnOnce(Portable) -> R) -> R {
        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
        fn enabled<R>(work: impl FnOnce(Portable) -> R) -> R {
            work(Portable)
        }
        // SAFETY: `detect` found these features.
        unsafe { enabled(work) }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Floats([f64; 8]);

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Floats {
            type Output = Floats;

            #[inline(always)]
            fn $method(self, other: Floats) -> Floats {
                Floats(from_fn(|lane| self.0[lane].$method(other.0[lane])))
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);

/// Gathers eight bytes that are 0 or 1 into the bits of one.
#[inline(always)]
fn pack(flags: [u8; 8]) -> u8 {
    (u64::from_le_bytes(flags).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
}

impl Simd for Portable {
    type Keys = [u64; 8];
    type Floats = Floats;

    #[inline(always)]
    fn keys<K: Key>(self, keys: &[K]) -> [u64; 8] {
        match keys.first_chunk::<8>() {
            Some(keys) => from_fn(|lane| keys[lane].wide()),
            None => from_fn(|lane| keys.get(lane).map_or(0, |key| key.wide())),
        }
    }

    #[inline(always)]
    fn splat_key(self, key: u64) -> [u64; 8] {
        [key; 8]
    }

    #[inline(always)]
    fn key_array(self, keys: [u64; 8]) -> [u64; 8] {
        keys
    }

    #[inline(always)]
    fn keys_le(self, a: [u64; 8], b: [u64; 8]) -> u8 {
        pack(from_fn(|lane| u8::from(a[lane] <= b[lane])))
    }

    #[inline(always)]
    fn min_keys(self, a: [u64; 8], b: [u64; 8]) -> [u64; 8] {
        from_fn(|lane| a[lane].min(b[lane]))
    }

    #[inline(always)]
    fn decode_f64(self, keys: [u64; 8], base: u64) -> Floats {
        Floats(from_fn(|lane| f64_from_key(keys[lane].wrapping_add(base))))
    }

    #[inline(always)]
    fn decode_f32(self, keys: [u64; 8], base: u64) -> Floats {
        Floats(from_fn(|lane| f32_from_key(keys[lane].wrapping_add(base) as u32).into()))
    }

    #[inline(always)]
    fn decode_i64(self, keys: [u64; 8], base: u64) -> Floats {
        Floats(from_fn(|lane| keys[lane].wrapping_add(base) as i64 as f64))
    }

    #[inline(always)]
    fn floats(self, values: [f64; 8]) -> Floats {
        Floats(values)
    }

    #[inline(always)]
    fn splat(self, value: f64) -> Floats {
        Floats([value; 8])
    }

    #[inline(always)]
    fn array(self, values: Floats) -> [f64; 8] {
        values.0
    }

    #[inline(always)]
    fn max(self, Floats(a): Floats, Floats(b): Floats) -> Floats {
        Floats(from_fn(|lane| if a[lane] > b[lane] { a[lane] } else { b[lane] }))
    }

    #[inline(always)]
    fn min(self, Floats(a): Floats, Floats(b): Floats) -> Floats {
        Floats(from_fn(|lane| if a[lane] < b[lane] { a[lane] } else { b[lane] }))
    }

    #[inline(always)]
    fn abs(self, values: Floats) -> Floats {
        Floats(from_fn(|lane| values.0[lane].abs()))
    }

    #[inline(always)]
    fn round(self, values: Floats) -> Floats {
        Floats(from_fn(|lane| values.0[lane].round_ties_even()))
    }

    #[inline(always)]
    fn le(self, a: Floats, b: Floats) -> u8 {
        pack(from_fn(|lane| u8::from(a.0[lane] <= b.0[lane])))
    }

    #[inline(always)]
    fn least(self, values: Floats, lanes: u8) -> usize {
        let tagged = bits(lanes).map(|lane| values.0[lane].to_bits() & !7 | lane as u64);
        (tagged.fold(u64::MAX, u64::min) & 7) as usize
    }

    #[inline(always)]
    fn within<K: Key>(self, keys: &[K], low: K, high: K) -> u64 {
        let mut flags = [[0; 8]; 8];
        for (flag, &key) in flags.as_flattened_mut().iter_mut().zip(keys) {
            *flag = u8::from((low <= key) & (key <= high));
        }
        u64::from_le_bytes(from_fn(|byte| pack(flags[byte])))
    }

    #[inline(always)]
    fn compress<K: Key>(self, keys: &[K], mask: u64, out: &mut [K]) {
        for (bit, slot) in bits(mask).zip(out) {
            *slot = keys[bit];
        }
    }

    #[inline(always)]
    fn retain<K: Key>(self, keys: &mut [K], low: K, high: K) -> usize {
        let mut kept = 0;
        for at in 0..keys.len() {
            let key = keys[at];
            keys[kept] = key;
            kept += usize::from((low <= key) & (key <= high));
        }
        kept
    }

    #[inline(always)]
    fn push_positions(self, start: u32, mut mask: u64, out: &mut Vec<u32>) {
        out.extend((0..mask.count_ones()).map(|_| {
            let position = start + mask.trailing_zeros();
            mask &= mask - 1;
            position
        }));
    }
}
