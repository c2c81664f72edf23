//! A column in tree order, and reading some of its rows back as an Arrow array.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, ListArray, MapArray, StructArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::DataType;
use orthoql_index::{Buffer, Damaged, Hits, Integers};

use crate::strings::{Strings, joined, spans};
use crate::{Axis, Fault};

pub(super) const WRONG_FORM: Damaged = Damaged("a column's form does not fit its type");

#[expect(
    clippy::large_enum_variant,
    reason = "most columns are coded, and a box would cost each read a cache miss"
)]
pub(super) enum Column {
    Coded(Coded),
    /// Text, or numbers too wide for codes in their little-endian form.
    Strings {
        valid: Validity,
        values: Strings,
    },
    Struct {
        valid: Validity,
        fields: Vec<Column>,
    },
    /// A list or a map.
    List {
        valid: Validity,
        offsets: Integers,
        items: Box<Column>,
    },
}

/// Numbers, or ranks in a dictionary.
pub(super) struct Coded {
    pub codes: Integers,
    pub axis: Axis,
    /// Of the NULLs that have no code of their own.
    pub valid: Validity,
    /// Whether the codes are the tree's own keys.
    pub is_key: bool,
    /// See [`Summaries`](crate::Summaries). Format 1 has none, nor has a field or a list's item.
    pub summaries: Option<Buffer>,
}

/// For each row, 0 if it is NULL.
pub(super) enum Validity {
    AllValid,
    /// As format 1 has it.
    Bytes(Buffer),
    Bits(Integers),
}

fn nulls(valid: &Validity, hits: &Hits) -> Result<Option<NullBuffer>, Damaged> {
    let flags = match valid {
        Validity::AllValid => return Ok(None),
        Validity::Bits(bits) => bits.at(hits)?,
        Validity::Bytes(bytes) => {
            let flag = |at: u32| Ok(bytes.get::<u8>(at as usize..at as usize + 1)?[0].into());
            hits.iter().map(flag).collect::<Result<_, Damaged>>()?
        }
    };
    Ok(Some(
        BooleanBuffer::collect_bool(flags.len(), |row| flags[row] != 0).into(),
    ))
}

impl Column {
    /// The column that a tree's keys on one axis are.
    pub fn of_keys(codes: &Integers, axis: &Axis) -> Column {
        Column::Coded(Coded {
            codes: codes.clone(),
            axis: axis.clone(),
            valid: Validity::AllValid,
            is_key: true,
            summaries: None,
        })
    }

    pub fn gather(&self, ty: &DataType, hits: &Hits) -> Result<ArrayRef, Fault> {
        let invalid = |_| Fault::Damaged(WRONG_FORM);
        match (self, ty) {
            (
                Column::Coded(Coded {
                    codes, axis, valid, ..
                }),
                _,
            ) => axis.values(codes.at(hits)?, nulls(valid, hits)?, ty),
            (Column::Strings { valid, values }, _) => values.gather(hits, nulls(valid, hits)?, ty),
            (Column::Struct { valid, fields }, DataType::Struct(types)) => {
                let arrays = fields
                    .iter()
                    .zip(types)
                    .map(|(field, ty)| field.gather(ty.data_type(), hits));
                let (arrays, nulls) = (arrays.collect::<Result<_, _>>()?, nulls(valid, hits)?);
                Ok(Arc::new(
                    StructArray::try_new_with_length(types.clone(), arrays, nulls, hits.len())
                        .map_err(invalid)?,
                ))
            }
            (
                Column::List {
                    valid,
                    offsets,
                    items,
                },
                DataType::List(item) | DataType::Map(item, _),
            ) => {
                let spans = spans(offsets, hits)?;
                let offsets = joined(&spans, items.most_rows().min(u32::MAX as usize))?;
                let ranges = spans
                    .into_iter()
                    .map(|span| span.start as u32..span.end as u32)
                    .collect();
                let items = items.gather(
                    item.data_type(),
                    &Hits {
                        ranges,
                        positions: Vec::new(),
                    },
                )?;
                let (item, nulls) = (item.clone(), nulls(valid, hits)?);
                Ok(match (ty, items.as_struct_opt()) {
                    (DataType::Map(_, sorted), Some(entries)) => Arc::new(
                        MapArray::try_new(item, offsets, entries.clone(), nulls, *sorted)
                            .map_err(invalid)?,
                    ),
                    _ => {
                        Arc::new(ListArray::try_new(item, offsets, items, nulls).map_err(invalid)?)
                    }
                })
            }
            _ => Err(WRONG_FORM.into()),
        }
    }

    /// No position at or past this can be read, so no false offset costs memory.
    fn most_rows(&self) -> usize {
        self.by_position().map_or(usize::MAX, Integers::len)
    }

    /// The array to prefetch. The keys are left out, since a search has just read them.
    pub fn unread(&self) -> Option<&Integers> {
        self.by_position()
            .filter(|_| !matches!(self, Column::Coded(Coded { is_key: true, .. })))
    }

    /// The array that reading a row starts from.
    fn by_position(&self) -> Option<&Integers> {
        match self {
            Column::Coded(Coded { codes, .. }) | Column::List { offsets: codes, .. } => Some(codes),
            Column::Strings { values, .. } => Some(values.by_position()),
            Column::Struct { fields, .. } => fields.first()?.by_position(),
        }
    }
}
