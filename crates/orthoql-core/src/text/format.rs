//! Values as text.

use std::fmt::LowerExp;

use arrow::array::{Array, AsArray};
use arrow::datatypes::{DataType, Decimal256Type, IntervalMonthDayNano};
use orthoql_geometry::{Geometry, wkb, wkt};

use crate::Value;
use crate::calendar::{
    Civil, DAY_NANOS, SECOND_NANOS, Zone, is_finite, is_finite_date, unit_nanos,
};
use crate::geometry::{self, Stored};
use crate::zone::Conversion;

/// Appends `value` as a cast to `VARCHAR` spells it in UTC.
pub(crate) fn write_value(out: &mut String, value: &Value, ty: &DataType) {
    write_value_in(Zone::UTC, out, value, ty)
}

pub(crate) fn write_value_in(zone: Zone, out: &mut String, value: &Value, ty: &DataType) {
    match value {
        Value::Null => out.push_str("NULL"),
        Value::Bool(value) => out.push_str(if *value { "true" } else { "false" }),
        Value::Int(value) => write_stored_integer(zone, out, *value, ty),
        Value::Float(value) if *ty == DataType::Float32 => write_float(out, *value as f32),
        Value::Float(value) => write_float(out, *value),
        Value::Text(text) => out.push_str(text),
        Value::Bytes(bytes) if *ty == crate::types::UUID => super::uuid::write(out, bytes),
        Value::Bytes(bytes) => write_blob(out, bytes),
        Value::Interval(value) => write_interval(out, *value),
        Value::Other(array) => write_item(zone, out, array, 0),
    }
}

fn write_stored_integer(zone: Zone, out: &mut String, value: i128, ty: &DataType) {
    let infinity = if value > 0 { "infinity" } else { "-infinity" };
    match ty {
        DataType::Decimal128(precision, scale) => {
            let mut buffer = itoa::Buffer::new();
            let digits = if let Ok(small) = i64::try_from(value) {
                buffer.format(small)
            } else {
                buffer.format(value)
            };
            write_decimal(out, digits, *precision, *scale as u8);
        }
        DataType::Date32 if !is_finite_date(value as i32) => out.push_str(infinity),
        DataType::Date32 => write_date(out, value as i64),
        DataType::Timestamp(..) if !is_finite(value as i64) => out.push_str(infinity),
        DataType::Timestamp(unit, Some(_)) => {
            let local = zone.convert(Conversion::ToLocal, value as i64, *unit);
            write_stored_integer(zone, out, local.into(), &DataType::Timestamp(*unit, None));
            let second = SECOND_NANOS / unit_nanos(*unit);
            write_offset(out, zone.offset_at((value as i64).div_euclid(second)));
        }
        DataType::Timestamp(unit, None) => {
            let (ticks, tick) = (value as i64, unit_nanos(*unit));
            write_date(out, ticks.div_euclid(DAY_NANOS / tick));
            out.push(' ');
            write_clock(out, ticks.rem_euclid(DAY_NANOS / tick), tick);
        }
        DataType::Time64(unit) | DataType::Duration(unit) => {
            write_clock(out, value as i64, unit_nanos(*unit))
        }
        DataType::UInt64 => out.push_str(itoa::Buffer::new().format(value as u64)),
        _ => out.push_str(itoa::Buffer::new().format(value as i64)),
    }
}

fn write_decimal(out: &mut String, unscaled: &str, precision: u8, scale: u8) {
    let digits = unscaled.trim_start_matches('-');
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale.into()));
    out.push_str(&unscaled[..unscaled.len() - digits.len()]);
    out.push_str(if whole.is_empty() && precision > scale {
        "0"
    } else {
        whole
    });
    if scale > 0 {
        out.push('.');
        out.extend(std::iter::repeat_n(
            '0',
            usize::from(scale) - fraction.len(),
        ));
        out.push_str(fraction);
    }
}

/// The shortest digits that read back exactly, with an exponent below 0.0001 and from 1e16.
fn write_float<F: ryu::Float + LowerExp + Into<f64>>(out: &mut String, value: F) {
    let wide: f64 = value.into();
    if wide == 0.0 || (1e-3..1e12).contains(&wide.abs()) {
        return out.push_str(ryu::Buffer::new().format_finite(value));
    }
    out.push_str(if wide.is_sign_negative() { "-" } else { "" });
    let scientific = format!("{value:e}");
    let Some((mantissa, exponent)) = scientific.trim_start_matches('-').split_once('e') else {
        return out.push_str(if wide.is_nan() { "nan" } else { "inf" });
    };
    let (digits, exponent) = (
        mantissa.replace('.', ""),
        exponent.parse::<i32>().unwrap_or(0),
    );
    out.push_str(&match exponent {
        -4..0 => format!("0.{}{digits}", "0".repeat((-exponent - 1) as usize)),
        0..16 => {
            let point = exponent as usize + 1;
            let digits = format!("{digits:0<0$}", point + 1);
            format!("{}.{}", &digits[..point], &digits[point..])
        }
        _ => format!("{mantissa}e{exponent:+03}"),
    });
}

/// Appends `number` with zeros in front, up to `width` digits.
#[inline]
pub(crate) fn write_padded(out: &mut String, number: u64, width: usize) {
    if width == 2 && number < 100 {
        return out.extend([number / 10, number % 10].map(|digit| char::from(b'0' + digit as u8)));
    }
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number);
    out.extend(std::iter::repeat_n('0', width.saturating_sub(digits.len())));
    out.push_str(digits);
}

/// `+HH`, with the minutes and the seconds as far as there are any.
pub(crate) fn write_offset(out: &mut String, offset: i64) {
    let seconds = offset.unsigned_abs();
    out.push(if offset < 0 { '-' } else { '+' });
    write_padded(out, seconds / 3600, 2);
    for (rest, part) in [
        (seconds % 3600, seconds / 60 % 60),
        (seconds % 60, seconds % 60),
    ] {
        if rest != 0 {
            out.push(':');
            write_padded(out, part, 2);
        }
    }
}

fn write_date(out: &mut String, days: i64) {
    let Civil { year, month, day } = Civil::of(days);
    write_padded(out, if year > 0 { year } else { 1 - year } as u64, 4);
    for part in [month, day] {
        out.push('-');
        write_padded(out, part as u64, 2);
    }
    out.push_str(if year > 0 { "" } else { " (BC)" });
}

/// `HH:MM:SS[.fraction]` of a time that counts in steps of `tick` nanoseconds.
fn write_clock(out: &mut String, ticks: i64, tick: i64) {
    let per_second = (SECOND_NANOS / tick) as u64;
    let (seconds, fraction) = (
        ticks.unsigned_abs() / per_second,
        ticks.unsigned_abs() % per_second,
    );
    out.push_str(if ticks < 0 { "-" } else { "" });
    write_padded(out, seconds / 3600, 2);
    for part in [seconds / 60 % 60, seconds % 60] {
        out.push(':');
        write_padded(out, part, 2);
    }
    if fraction != 0 {
        out.push('.');
        write_padded(out, fraction * tick as u64, 9);
        out.truncate(out.trim_end_matches('0').len());
    }
}

fn write_interval(out: &mut String, interval: IntervalMonthDayNano) {
    let start = out.len();
    for (count, unit) in [
        (interval.months / 12, " year"),
        (interval.months % 12, " month"),
        (interval.days, " day"),
    ] {
        if count != 0 {
            out.extend([
                itoa::Buffer::new().format(count),
                unit,
                if count.unsigned_abs() == 1 { " " } else { "s " },
            ]);
        }
    }
    if interval.nanoseconds != 0 || out.len() == start {
        write_clock(out, interval.nanoseconds, 1);
    } else {
        out.pop();
    }
}

fn write_blob(out: &mut String, bytes: &[u8]) {
    for &byte in bytes {
        if (b' '..=b'~').contains(&byte) && !b"\\'\"".contains(&byte) {
            out.push(byte.into());
        } else {
            let digit = |nibble: u8| char::from(b"0123456789ABCDEF"[usize::from(nibble)]);
            out.extend(['\\', 'x', digit(byte >> 4), digit(byte & 15)]);
        }
    }
}

/// A row of `array` as part of a list, struct or map: in quotes if it could be misread.
fn write_item(zone: Zone, out: &mut String, array: &dyn Array, row: usize) {
    let offsets = |offsets: &[i32]| offsets[row] as usize..offsets[row + 1] as usize;
    match array.data_type() {
        ty if ty.is_null() || array.is_null(row) => out.push_str("NULL"),
        DataType::Decimal256(precision, scale) => {
            let digits = array
                .as_primitive::<Decimal256Type>()
                .value(row)
                .to_string();
            write_decimal(out, &digits, *precision, *scale as u8);
        }
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            write_all(out, ['[', ']'], offsets(lists.offsets()), |out, item| {
                write_item(zone, out, lists.values(), item)
            });
        }
        ty if geometry::is_geometry(ty) => match geometry::Geometries::new(array).get(row) {
            Some(Stored::Point(point)) => wkt::write(&Geometry::point(point), out),
            Some(Stored::Wkb(bytes)) => match wkb::read(bytes) {
                Ok(geometry) => wkt::write(&geometry, out),
                Err(_) => write_blob(out, bytes),
            },
            None => out.push_str("NULL"),
        },
        DataType::Struct(fields) => write_all(out, ['{', '}'], 0..fields.len(), |out, position| {
            write_quoted(out, fields[position].name());
            out.push_str(": ");
            write_item(zone, out, array.as_struct().column(position), row);
        }),
        DataType::Map(..) => write_all(
            out,
            ['{', '}'],
            offsets(array.as_map().offsets()),
            |out, entry| {
                write_item(zone, out, array.as_map().keys(), entry);
                out.push('=');
                write_item(zone, out, array.as_map().values(), entry);
            },
        ),
        ty => {
            let text = match Value::from_array(array, row) {
                Value::Other(_) => union_text(array, row).unwrap_or_default(),
                value => {
                    let mut text = String::new();
                    write_value_in(zone, &mut text, &value, ty);
                    text
                }
            };
            let plain = !text.is_empty()
                && text.trim_ascii().len() == text.len()
                && !text.eq_ignore_ascii_case("null")
                && !text.contains(['"', '\'', '(', ')', ',', ':', '=', '[', ']', '{', '}']);
            if plain {
                out.push_str(&text)
            } else {
                write_quoted(out, &text)
            }
        }
    }
}

/// A row of an Arrow union, which has no SQL type, as `{member=value}`.
fn union_text(array: &dyn Array, row: usize) -> Option<String> {
    let DataType::Union(members, _) = array.data_type() else {
        return None;
    };
    let union = array.as_union();
    let (_, member) = members.iter().find(|(id, _)| *id == union.type_id(row))?;
    let value = crate::types::canonicalize(&union.value(row)).ok()?;
    let text = match Value::from_array(&value, 0) {
        Value::Null => String::new(),
        known => known.to_text(value.data_type()),
    };
    Some(format!("{{{}={text}}}", member.name()))
}

fn write_all(
    out: &mut String,
    brackets: [char; 2],
    items: std::ops::Range<usize>,
    write: impl Fn(&mut String, usize),
) {
    out.push(brackets[0]);
    for item in items.clone() {
        out.push_str(if item > items.start { ", " } else { "" });
        write(out, item);
    }
    out.push(brackets[1]);
}

fn write_quoted(out: &mut String, text: &str) {
    out.extend(["'", &text.replace('\\', "\\\\").replace('\'', "\\'"), "'"]);
}
