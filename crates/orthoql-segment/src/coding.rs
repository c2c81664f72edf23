//! What a column's codes mean, and turning them back into the same bits.
//!
//! A value's *ordinal* is the integer that it stores. For a float it is its place in the order of floats or, if all
//! the segment's are short decimals such as 20.15, their digits. The ordinal is `base + code * step`.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, PrimitiveArray, downcast_primitive};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::{ArrowPrimitiveType, DataType};
use multiversion::multiversion;
use orthoql_index::{BLOCK_VALUES, Damaged, Scale, f32_from_key, f64_from_key, short_decimal};

use crate::column::WRONG_FORM;

/// Ten to the power of each number of decimals that a short decimal may have.
pub(super) const POWERS_OF_TEN: [f64; 16] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
];

#[derive(Clone, Copy, Debug)]
pub(super) struct Coding {
    pub base: i128,
    /// Never 0.
    pub step: u64,
    /// For floats that are short decimals: the digits after the point.
    pub decimals: Option<u8>,
    /// The code of NULL, which follows those of the values.
    pub null: Option<u64>,
}

impl Coding {
    /// Of codes that are ranks in a dictionary.
    pub fn of_ranks(null: Option<u64>) -> Coding {
        Coding {
            base: 0,
            step: 1,
            decimals: None,
            null,
        }
    }

    #[inline]
    pub fn divisor(self) -> Option<f64> {
        let power = |decimals: u8| POWERS_OF_TEN[usize::from(decimals) % POWERS_OF_TEN.len()];
        self.decimals.map(power)
    }

    #[inline]
    pub fn ordinal(self, code: u64) -> i128 {
        self.base.wrapping_add(code.wrapping_mul(self.step).into())
    }

    /// The ordinal's low 64 bits.
    #[inline]
    fn bits(self, code: u64) -> u64 {
        (self.base as u64).wrapping_add(code.wrapping_mul(self.step))
    }

    /// The value of a code in a column of doubles, or of singles if `is_single`.
    #[inline]
    pub fn float(self, code: u64, is_single: bool) -> f64 {
        match (self.divisor(), is_single) {
            (None, false) => f64_from_key(self.bits(code)),
            (None, true) => f32_from_key(self.bits(code) as u32).into(),
            (Some(divisor), false) => short_decimal(self.bits(code) as i64, divisor),
            (Some(divisor), true) => (short_decimal(self.bits(code) as i64, divisor) as f32).into(),
        }
    }

    /// The sum of the [floats](Self::float) of those `codes` whose bits are set in `rows`.
    pub fn float_sum(self, codes: &[u64; BLOCK_VALUES], rows: u64, is_single: bool) -> f64 {
        match (self.decimals, is_single) {
            (None, false) => sum_of(codes, rows, |code| f64_from_key(self.bits(code))),
            _ => sum_of(codes, rows, |code| self.float(code, is_single)),
        }
    }

    /// How a tree gets coordinates from the codes of a key of type `ty`.
    pub fn scale(self, ty: &DataType) -> Scale {
        let Coding { base, step, .. } = self;
        let divisor = match (ty, self.divisor()) {
            (DataType::Float64, Some(divisor)) => {
                let base = base as i64;
                return Scale::ShortDecimal { base, divisor };
            }
            (DataType::Float64, None) => return Scale::F64 { base: base as u64 },
            (DataType::Float32, _) => return Scale::F32 { base: base as u32 },
            (DataType::Decimal128(_, scale @ 0..), _) => 10f64.powi((*scale).into()),
            _ if ty.is_integer() => 1.0,
            _ => return Scale::None,
        };
        match step {
            1 if ty.is_integer() => Scale::Integer { base },
            1 => Scale::Decimal { base, divisor },
            _ => Scale::Stepped {
                base,
                step,
                divisor,
            },
        }
    }

    /// The values of `codes` as an array of type `ty`.
    pub fn decode(
        self,
        codes: Vec<u64>,
        nulls: Option<NullBuffer>,
        ty: &DataType,
    ) -> Result<ArrayRef, Damaged> {
        fn array<T: ArrowPrimitiveType>(
            values: arrow::buffer::Buffer,
            nulls: Option<NullBuffer>,
            ty: &DataType,
        ) -> ArrayRef {
            Arc::new(
                PrimitiveArray::<T>::new(ScalarBuffer::from(values), nulls)
                    .with_data_type(ty.clone()),
            )
        }
        let bits = move |code| self.bits(code);
        let values: arrow::buffer::Buffer = match (ty, ty.primitive_width(), self.divisor()) {
            (DataType::Null, ..) => return Ok(arrow::array::new_null_array(ty, codes.len())),
            (DataType::Boolean, ..) => {
                let values = BooleanBuffer::collect_bool(codes.len(), |row| bits(codes[row]) != 0);
                return Ok(Arc::new(BooleanArray::new(values, nulls)));
            }
            (DataType::Float32, _, None) => {
                each(codes, |code| f32_from_key(bits(code) as u32)).into()
            }
            (DataType::Float32, ..) => each(codes, |code| self.float(code, true) as f32).into(),
            (DataType::Float64, _, None) if self.step == 1 => {
                let base = self.base as u64;
                in_place(codes, |code| {
                    f64_from_key(code.wrapping_add(base)).to_bits()
                })
                .into()
            }
            (DataType::Float64, _, None) => {
                in_place(codes, |code| f64_from_key(bits(code)).to_bits()).into()
            }
            (DataType::Float64, _, Some(divisor)) => in_place(codes, |code| {
                short_decimal(bits(code) as i64, divisor).to_bits()
            })
            .into(),
            (DataType::Decimal128(..), ..) => {
                each(codes, |code| i128::from(bits(code) as i64)).into()
            }
            (_, Some(1), _) => each(codes, |code| bits(code) as u8).into(),
            (_, Some(2), _) => each(codes, |code| bits(code) as u16).into(),
            (_, Some(4), _) => each(codes, |code| bits(code) as u32).into(),
            (_, Some(8), _) => in_place(codes, bits).into(),
            _ => return Err(WRONG_FORM),
        };
        macro_rules! typed {
            ($t:ty) => {
                Ok(array::<$t>(values, nulls, ty))
            };
        }
        downcast_primitive!(ty => (typed), _ => Err(WRONG_FORM))
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl", "x86_64+avx2"))]
fn each<T: Copy + Default>(codes: Vec<u64>, value: impl Fn(u64) -> T) -> Vec<T> {
    let mut values = vec![T::default(); codes.len()];
    for (slot, &code) in values.iter_mut().zip(&codes) {
        *slot = value(code);
    }
    values
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl", "x86_64+avx2"))]
fn sum_of(codes: &[u64; BLOCK_VALUES], rows: u64, value: impl Fn(u64) -> f64) -> f64 {
    // A sum for each lane of a register. Their number is fixed, so that all processors round alike.
    let mut sums = [0.0; 8];
    for (eight, rows) in codes.as_chunks::<8>().0.iter().zip(rows.to_le_bytes()) {
        for (lane, sum) in sums.iter_mut().enumerate() {
            let chosen = (u64::from(rows) >> lane & 1).wrapping_neg();
            *sum += f64::from_bits(value(eight[lane]).to_bits() & chosen);
        }
    }
    sums.iter().sum()
}

/// As [`each`], for values that are as wide as the codes and so can take their place.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512dq+avx512vl", "x86_64+avx2"))]
fn in_place(mut codes: Vec<u64>, bits: impl Fn(u64) -> u64) -> Vec<u64> {
    for code in &mut codes {
        *code = bits(*code);
    }
    codes
}
