//! Parquet's hybrid of run lengths and bit packing, which stores levels and dictionary codes.
//! `None` means that the runs are malformed or too few.

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::BooleanBuffer;
use orthoql_core::{Error, error};

use super::thrift::varint;

/// For runs of codes that are cut short, or that point past their dictionary.
pub(super) fn malformed_codes() -> Error {
    error!(Value, "a page's dictionary codes are malformed")
}

/// `decode` may write this many numbers past those asked for.
pub(super) const SLACK: usize = 8;

enum Run<'a> {
    Repeated(u32),
    /// From the run's first byte to the end of all runs, so that loads may overshoot.
    Packed(&'a [u8]),
}

/// Takes the next run, of at most `most` numbers, off the front of `bytes`, and gives its length too.
/// Callers loop over this themselves, so that the loop is compiled with their vector instructions.
#[inline(always)]
fn next_run<'a>(bytes: &mut &'a [u8], width: usize, most: usize) -> Option<(Run<'a>, usize)> {
    let head = varint(bytes)?;
    let repeats = usize::try_from(head >> 1).ok()?;
    if head & 1 == 0 {
        let value = bytes
            .split_off(..width.div_ceil(8))?
            .iter()
            .rfold(0, |number, &byte| number << 8 | u32::from(byte));
        return Some((Run::Repeated(value), repeats.min(most)));
    }
    // Writers may leave out the padding of the last run.
    let (packed, length) = (*bytes, repeats.checked_mul(8)?.min(most));
    bytes.split_off(..(length * width).div_ceil(8))?;
    Some((Run::Packed(packed), length))
}

/// Whether the runs hold `count` numbers, in a form that the library reads as this does.
pub(super) fn holds(mut bytes: &[u8], width: usize, mut count: usize) -> bool {
    while count > 0 {
        let plain =
            varint(&mut { bytes }).is_some_and(|head| (2..=u32::MAX.into()).contains(&head));
        match next_run(&mut bytes, width, count).filter(|_| plain) {
            Some((_, length)) => count -= length,
            None => return false,
        }
    }
    true
}

/// Which of `count` definition levels equal `most`. The inner `None` stands for all of them.
pub(super) fn presence(mut bytes: &[u8], most: u32, count: usize) -> Option<Option<BooleanBuffer>> {
    let Some(width) = most.checked_ilog2().map(|bit| bit as usize + 1) else {
        return Some(None);
    };
    if matches!(next_run(&mut { bytes }, width, count)?, (Run::Repeated(level), length) if level == most && length == count)
    {
        return Some(None);
    }
    let bits = if width == 1 {
        let mut bits = BooleanBufferBuilder::new(count);
        while bits.len() < count {
            match next_run(&mut bytes, width, count - bits.len())? {
                (Run::Repeated(level), length) => bits.append_n(length, level == 1),
                (Run::Packed(packed), length) => bits.append_packed_range(0..length, packed),
            }
        }
        bits.finish()
    } else {
        let mut levels = vec![0; count + SLACK];
        decode(bytes, width, count, &mut levels)?;
        BooleanBuffer::collect_bool(count, |row| levels[row] == most)
    };
    Some((bits.count_set_bits() < count).then_some(bits))
}

/// The numbers of `width` bits at `places`, which ascend.
pub(super) fn pick(mut bytes: &[u8], width: usize, places: &[usize]) -> Option<Vec<u32>> {
    let count = places.last().filter(|_| width <= 32)? + 1;
    let (mut numbers, mut first) = (Vec::with_capacity(places.len()), 0);
    while first < count {
        let (run, length) = next_run(&mut bytes, width, count - first)?;
        let in_run = places[numbers.len()..].iter().map(|place| place - first);
        numbers.extend(
            in_run
                .take_while(|&index| index < length)
                .map(|index| match run {
                    Run::Repeated(number) => number,
                    Run::Packed(packed) => {
                        let held = packed[index * width / 8..].iter().take(5);
                        let word = held.rfold(0, |word, &byte| word << 8 | u64::from(byte));
                        (word >> (index * width % 8) & ((1 << width) - 1)) as u32
                    }
                }),
        );
        first += length;
    }
    Some(numbers)
}

/// Writes `count` numbers of `width` bits to `output`, and returns the greatest.
pub(super) fn decode(bytes: &[u8], width: usize, count: usize, output: &mut [u32]) -> Option<u32> {
    #[cfg(target_arch = "x86_64")]
    if width <= avx2::WIDEST && std::arch::is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2, which is all that the function requires.
        return unsafe { avx2::decode(bytes, width, count, output) };
    }
    (width <= 32).then_some(())?;
    decode_with(bytes, width, count, output, |packed| {
        std::array::from_fn(|index| {
            let (byte, bit) = (index * width / 8, index * width % 8);
            let word = packed[byte..]
                .first_chunk()
                .map_or(0, |word| u64::from_le_bytes(*word));
            (word >> bit & ((1 << width) - 1)) as u32
        })
    })
}

/// The bytes that unpacking eight numbers may look at.
const REACH: usize = 40;

#[inline(always)]
fn decode_with(
    mut bytes: &[u8],
    width: usize,
    count: usize,
    output: &mut [u32],
    unpack: impl Fn(&[u8; REACH]) -> [u32; 8],
) -> Option<u32> {
    let mut first = 0;
    while first < count {
        let (run, length) = next_run(&mut bytes, width, count - first)?;
        let (groups, _) = output[first..first + length.next_multiple_of(8)].as_chunks_mut::<8>();
        match run {
            Run::Repeated(value) => groups.fill([value; 8]),
            Run::Packed(packed) => {
                for (index, group) in groups.iter_mut().enumerate() {
                    let rest = &packed[index * width..];
                    *group = match rest.first_chunk() {
                        Some(bytes) => unpack(bytes),
                        None => {
                            let mut padded = [0; REACH];
                            padded[..rest.len()].copy_from_slice(rest);
                            unpack(&padded)
                        }
                    };
                }
            }
        }
        first += length;
    }
    Some(
        output[..count]
            .iter()
            .fold(0, |greatest, &number| greatest.max(number)),
    )
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::{
        __m256i, _mm256_and_si256, _mm256_set_m128i, _mm256_shuffle_epi8, _mm256_srlv_epi32,
    };

    use bytemuck::{cast, pod_read_unaligned};

    /// A number and the up to seven bits before it in its first byte must fit in a lane of 32.
    pub const WIDEST: usize = 25;

    /// Each half of a register takes the bytes of four numbers, moves each number's four bytes into its
    /// lane, and shifts and masks them there.
    #[target_feature(enable = "avx2")]
    pub fn decode(bytes: &[u8], width: usize, count: usize, output: &mut [u32]) -> Option<u32> {
        let half = width / 2;
        let first_bit = |lane: usize| lane * width - if lane < 4 { 0 } else { half * 8 };
        let spread: __m256i = cast(std::array::from_fn::<u8, 32, _>(|at| {
            (first_bit(at / 4) / 8 + at % 4) as u8
        }));
        let shifts: __m256i = cast(std::array::from_fn::<u32, 8, _>(|lane| {
            first_bit(lane) as u32 % 8
        }));
        let mask: __m256i = cast([(1u32 << width) - 1; 8]);
        super::decode_with(bytes, width, count, output, |packed| {
            let (low, high) = (
                pod_read_unaligned(&packed[..16]),
                pod_read_unaligned(&packed[half..half + 16]),
            );
            let lanes = _mm256_shuffle_epi8(_mm256_set_m128i(high, low), spread);
            cast(_mm256_and_si256(_mm256_srlv_epi32(lanes, shifts), mask))
        })
    }
}
