//! What makes a Parquet file GeoParquet 1.1: WKB, a covering box for each geometry, and the metadata.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, RecordBatch, StructArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, Fields, Float64Type, Schema};
use orthoql_core::Result;
use orthoql_core::geometry::encoding::{marked, replace_geometries};
use orthoql_core::geometry::{Geometries, GeometryType, Stored};
use orthoql_core::schema::{same_name, struct_field};
use orthoql_geometry::{Bounds, Dimensions, Kind};
use serde_json::{Map, Value, json};

/// The fields of a covering box, in the order of `Bounds::sides`.
pub(crate) const SIDES: [&str; 4] = ["xmin", "ymin", "xmax", "ymax"];

/// In a column's metadata, says that `COPY` added its covering box, which then is no column of the table.
pub(crate) const ADDED_COVERING: &str = "orthoql:added_covering";

/// The field with WKB in place of each geometry in it.
pub fn as_wkb(field: &Field) -> Field {
    let stored = replace_geometries(field.data_type(), &|_| DataType::Binary);
    let stored = field.clone().with_data_type(stored);
    match GeometryType::of(field.data_type()) {
        Some(geometry) => marked(stored, geometry),
        None => stored,
    }
}

/// Turns the batches of a result into those to store, and learns what the metadata must say.
pub struct GeoParquetColumns {
    /// The result's fields, followed by the covering boxes that are added.
    fields: Vec<Field>,
    geometries: Vec<Written>,
}

struct Written {
    column: usize,
    ty: DataType,
    /// `None` once a box that the result brought along has proved not to cover its geometry.
    covering: Option<usize>,
    adds_covering: bool,
    kinds: BTreeSet<(Kind, Dimensions)>,
    has_malformed: bool,
    bounds: Bounds,
}

impl Written {
    /// Notes the geometry's kind, and returns its box.
    fn note(&mut self, geometry: Option<Stored>) -> Result<Bounds> {
        let Some(geometry) = geometry else {
            return Ok(Bounds::EMPTY);
        };
        let Ok(kind) = geometry.kind() else {
            // The bytes may be a curve that other readers know, so no box may rule the row out.
            self.has_malformed = true;
            return Ok(Bounds::new(f64::MIN, f64::MIN, f64::MAX, f64::MAX));
        };
        self.kinds.insert(kind);
        geometry.bounds()
    }
}

fn box_fields() -> Fields {
    Fields::from_iter(SIDES.map(|side| Field::new(side, DataType::Float64, true)))
}

fn is_box(ty: &DataType) -> bool {
    let is_side = |(field, side): (&Arc<Field>, &str)| {
        field.name() == side && field.data_type().is_floating()
    };
    matches!(ty, DataType::Struct(fields) if fields.len() == 4 && fields.iter().zip(SIDES).all(is_side))
}

impl GeoParquetColumns {
    pub fn new(schema: &Schema) -> Self {
        let mut fields: Vec<_> = schema.fields().iter().map(|field| as_wkb(field)).collect();
        let mut geometries = Vec::new();
        for (column, field) in schema.fields().iter().enumerate() {
            if GeometryType::of(field.data_type()).is_none() {
                continue;
            }
            let find = |fields: &[Field], name: &str| {
                fields.iter().position(|f| same_name(f.name(), name))
            };
            let own_name = format!("{}_bbox", field.name());
            let mut name = if geometries.is_empty() {
                "bbox".to_owned()
            } else {
                own_name.clone()
            };
            // The rows of a GeoParquet file come with their box, which is then not stored twice.
            let brought = [&name, &own_name]
                .into_iter()
                .filter_map(|name| find(&fields, name));
            let brought = brought
                .filter(|&at| at < schema.fields().len())
                .find(|&at| is_box(fields[at].data_type()));
            if brought.is_none() {
                while find(&fields, &name).is_some() {
                    name = format!("{}_{name}", field.name());
                }
                fields.push(Field::new_struct(name, box_fields(), true));
            }
            geometries.push(Written {
                column,
                ty: field.data_type().clone(),
                covering: brought.or(Some(fields.len() - 1)),
                adds_covering: brought.is_none(),
                kinds: BTreeSet::new(),
                has_malformed: false,
                bounds: Bounds::EMPTY,
            });
        }
        GeoParquetColumns { fields, geometries }
    }

    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// An array for each of the fields.
    pub fn store(&mut self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let stored = batch.columns().iter().zip(&self.fields);
        let stored =
            stored.map(|(array, field)| orthoql_core::convert::cast(array, field.data_type()));
        let mut stored = stored.collect::<Result<Vec<_>>>()?;
        for written in &mut self.geometries {
            let geometries = Geometries::new(batch.column(written.column));
            let boxes = geometries.iter().map(|geometry| written.note(geometry));
            let boxes = boxes.collect::<Result<Vec<_>>>()?;
            written.bounds = boxes.iter().fold(written.bounds, |all, one| all.union(one));
            if written.adds_covering {
                stored.push(covering(&boxes, batch.column(written.column).nulls())?);
            } else if let Some(brought) = written.covering
                && !covers(batch.column(brought), &boxes)?
            {
                written.covering = None;
            }
        }
        Ok(stored)
    }

    /// The value of the key `geo`, once all rows are stored. `None` if there is no geometry.
    pub fn metadata(&self) -> Option<String> {
        let name = |column: usize| self.fields[column].name();
        let columns = self
            .geometries
            .iter()
            .map(|written| (name(written.column).clone(), self.describe(written)));
        let metadata = json!({
            "version": "1.1.0",
            "primary_column": name(self.geometries.first()?.column),
            "columns": columns.collect::<Map<_, _>>(),
        });
        Some(metadata.to_string())
    }

    fn describe(&self, written: &Written) -> Value {
        let ty = GeometryType::of(&written.ty).unwrap_or_default();
        // This version has no name for a kind with measures, and an empty list leaves the kinds open.
        let has_measures = written.kinds.iter().any(|(_, dimensions)| dimensions.m);
        let kinds = written
            .kinds
            .iter()
            .filter(|_| !has_measures && !written.has_malformed);
        let kinds =
            kinds.map(|(kind, dimensions)| format!("{}{}", kind.name(), dimensions.suffix()));
        let mut entry = json!({"encoding": "WKB", "geometry_types": kinds.collect::<Vec<_>>()});
        let is_default = ty.crs.is_longitude_latitude() && !ty.crs.to_json().is_object();
        if !is_default {
            entry["crs"] = ty.crs.to_json();
        }
        if !ty.edges.is_empty() {
            // A box around the vertices need not hold curved edges.
            entry["edges"] = ty.edges.into();
        } else if !written.bounds.is_empty() && !written.has_malformed {
            entry["bbox"] = written.bounds.sides().to_vec().into();
        }
        if let Some(covering) = written.covering {
            let paths =
                SIDES.map(|side| (side.to_owned(), json!([self.fields[covering].name(), side])));
            entry["covering"] = json!({"bbox": Map::from_iter(paths)});
            if written.adds_covering {
                entry[ADDED_COVERING] = true.into();
            }
        }
        entry
    }
}

/// An empty shape has NULL for its sides, since NaN would cost the column its statistics.
fn covering(boxes: &[Bounds], nulls: Option<&NullBuffer>) -> Result<ArrayRef> {
    let side = |side: usize| {
        let values = boxes
            .iter()
            .map(|b| (!b.is_empty()).then(|| b.sides()[side]));
        Arc::new(values.collect::<Float64Array>()) as ArrayRef
    };
    Ok(Arc::new(StructArray::try_new(
        box_fields(),
        (0..4).map(side).collect(),
        nulls.cloned(),
    )?))
}

fn covers(claimed: &dyn Array, boxes: &[Bounds]) -> Result<bool> {
    for side in 0..4 {
        let ends = orthoql_core::convert::cast(&struct_field(claimed, side)?, &DataType::Float64)?;
        let holds = |(end, bounds): (Option<f64>, &Bounds)| {
            let own = bounds.sides()[side];
            bounds.is_empty()
                || end.is_some_and(|end| if side < 2 { end <= own } else { end >= own })
        };
        if !ends
            .as_primitive::<Float64Type>()
            .iter()
            .zip(boxes)
            .all(holds)
        {
            return Ok(false);
        }
    }
    Ok(true)
}
