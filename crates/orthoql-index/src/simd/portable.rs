//! Plain loops over arrays, which the compiler vectorises for the instructions at hand.

use std::ops::{Add, Div, Mul, Sub};

use super::{Shortlist, Simd, bits, first_bits};
use crate::keys::Key;
use crate::{f32_from_key, f64_from_key};

/// Uses only what every processor has.
#[derive(Clone, Copy)]
pub(crate) struct Portable;

#[derive(Clone, Copy)]
pub(crate) struct Floats([f64; 8]);

/// Spelt out, which compiles several times as fast as `array::from_fn` does.
macro_rules! lanes {
    (|$lane:ident| $value:expr) => {
        lanes!($lane, $value, 0 1 2 3 4 5 6 7)
    };
    ($lane:ident, $value:expr, $($index:literal)*) => {
        [$({
            let $lane: usize = $index;
            $value
        }),*]
    };
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Floats {
            type Output = Floats;

            #[inline(always)]
            fn $method(self, other: Floats) -> Floats {
                Floats(lanes!(|lane| self.0[lane].$method(other.0[lane])))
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
    type Unpacker = usize;

    #[inline(never)]
    fn enter<R>(self, work: impl FnOnce(Self) -> R) -> R {
        work(self)
    }

    #[inline(always)]
    fn keys<K: Key>(self, keys: &[K]) -> [u64; 8] {
        match keys.first_chunk::<8>() {
            Some(keys) => lanes!(|lane| keys[lane].wide()),
            None => lanes!(|lane| keys.get(lane).map_or(0, |key| key.wide())),
        }
    }

    #[inline(always)]
    fn unpacker(self, width: usize) -> usize {
        width
    }

    #[inline(always)]
    fn unpack(self, width: usize, bytes: &[u8; 64], base: u64) -> [u64; 8] {
        let mut values = [base; 8];
        for (lane, value) in values.iter_mut().enumerate() {
            let bit = lane * width.min(64);
            let word = bytes[bit / 8..].first_chunk().copied().unwrap_or_default();
            *value = base.wrapping_add(u64::from_le_bytes(word) >> (bit % 8) & first_bits(width));
        }
        values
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
        pack(lanes!(|lane| u8::from(a[lane] <= b[lane])))
    }

    #[inline(always)]
    fn min_keys(self, a: [u64; 8], b: [u64; 8]) -> [u64; 8] {
        lanes!(|lane| a[lane].min(b[lane]))
    }

    #[inline(always)]
    fn decode_f64(self, keys: [u64; 8], base: u64) -> Floats {
        Floats(lanes!(|lane| f64_from_key(keys[lane].wrapping_add(base))))
    }

    #[inline(always)]
    fn decode_f32(self, keys: [u64; 8], base: u64) -> Floats {
        Floats(lanes!(|lane| f32_from_key(
            keys[lane].wrapping_add(base) as u32
        )
        .into()))
    }

    #[inline(always)]
    fn decode_i64(self, keys: [u64; 8], base: u64) -> Floats {
        Floats(lanes!(|lane| keys[lane].wrapping_add(base) as i64 as f64))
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
        Floats(lanes!(|lane| if a[lane] > b[lane] {
            a[lane]
        } else {
            b[lane]
        }))
    }

    #[inline(always)]
    fn min(self, Floats(a): Floats, Floats(b): Floats) -> Floats {
        Floats(lanes!(|lane| if a[lane] < b[lane] {
            a[lane]
        } else {
            b[lane]
        }))
    }

    #[inline(always)]
    fn abs(self, values: Floats) -> Floats {
        Floats(lanes!(|lane| values.0[lane].abs()))
    }

    #[inline(always)]
    fn round(self, values: Floats) -> Floats {
        Floats(lanes!(|lane| values.0[lane].round_ties_even()))
    }

    #[inline(always)]
    fn le(self, a: Floats, b: Floats) -> u8 {
        pack(lanes!(|lane| u8::from(a.0[lane] <= b.0[lane])))
    }

    #[inline(always)]
    fn least(self, values: Floats, lanes: u8) -> usize {
        let tagged = bits(lanes).map(|lane| values.0[lane].to_bits() & !7 | lane as u64);
        (tagged.fold(u64::MAX, u64::min) & 7) as usize
    }

    #[inline(always)]
    fn least_value(self, values: Floats) -> f64 {
        f64::from_bits(
            values
                .0
                .iter()
                .fold(u64::MAX, |least, value| least.min(value.to_bits())),
        )
    }

    #[inline(always)]
    fn min_in(self, lanes: u8, Floats(a): Floats, Floats(b): Floats) -> Floats {
        Floats(lanes!(
            |lane| if (lanes >> lane & 1 != 0) & (a[lane] < b[lane]) {
                a[lane]
            } else {
                b[lane]
            }
        ))
    }

    #[inline(always)]
    fn insert(self, list: &mut Shortlist, score: u64, position: u32) {
        let mut at = Shortlist::LEN;
        while at > 0 && list.scores[at - 1] > score {
            if at < Shortlist::LEN {
                (list.scores[at], list.positions[at]) =
                    (list.scores[at - 1], list.positions[at - 1]);
            }
            at -= 1;
        }
        if at < Shortlist::LEN {
            (list.scores[at], list.positions[at]) = (score, position);
        }
    }

    #[inline(always)]
    fn within<K: Key>(self, keys: &[K], low: K, high: K) -> u64 {
        let mut flags = [[0; 8]; 8];
        for (flag, &key) in flags.as_flattened_mut().iter_mut().zip(keys) {
            *flag = u8::from((low <= key) & (key <= high));
        }
        u64::from_le_bytes(lanes!(|byte| pack(flags[byte])))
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
