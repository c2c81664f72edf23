//! Geometries as files and programs hold them: GeoArrow's encodings.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, make_array};
use arrow::datatypes::{DataType, Field, Fields, Float64Type};
use orthoql_geometry::{Dimensions, Geometry, Kind, Malformed};
use serde_json::Value;

use super::malformed::remember;
use super::{GeometryBuilder, GeometryType, has_geometry, is_geometry, points};
use crate::schema::struct_field;
use crate::{Error, Result, error, types};

const NAME_KEY: &str = "ARROW:extension:name";
const METADATA_KEY: &str = "ARROW:extension:metadata";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    Wkb,
    /// Lists nested as the kind's parts are, around structs or lists of coordinates.
    Coordinates(Kind, Dimensions),
}

impl Encoding {
    /// The encoding that GeoParquet and GeoArrow call `name`, if it fits a column of type `stored`.
    /// A column of WKT has none: it stays text, so that the functions of text work on it.
    pub fn named(name: &str, stored: &DataType) -> Option<Encoding> {
        if types::canonical(stored) == DataType::Binary {
            return name.eq_ignore_ascii_case("wkb").then_some(Encoding::Wkb);
        }
        let kind = Kind::named(name).filter(|kind| *kind != Kind::GeometryCollection)?;
        let (mut level, mut ty) = (kind, stored);
        while level != Kind::Point {
            let (DataType::List(item) | DataType::LargeList(item)) = ty else {
                return None;
            };
            (level, ty) = (level.part().unwrap_or(Kind::Point), item.data_type());
        }
        let is_double = |field: &Field| *field.data_type() == DataType::Float64;
        let axes: String = match ty {
            DataType::Struct(fields)
                if fields.iter().all(|f| is_double(f) && f.name().len() == 1) =>
            {
                fields.iter().map(|field| field.name().as_str()).collect()
            }
            DataType::FixedSizeList(item, size @ 2..=4) if is_double(item) => match *size {
                3 if item.name() == "xym" => "xym".into(),
                size => "xyzm"[..size as usize].into(),
            },
            _ => return None,
        };
        let (z, m) = (axes.contains('z'), axes.contains('m'));
        let is_known = matches!(axes.as_str(), "xy" | "xyz" | "xym" | "xyzm");
        is_known.then_some(Encoding::Coordinates(kind, Dimensions { z, m }))
    }

    /// The encoding and the type of a field that carries one of GeoArrow's extensions.
    pub fn of_field(field: &Field) -> Option<(Encoding, DataType)> {
        let name = field.extension_type_name()?.strip_prefix("geoarrow.")?;
        let encoding = Encoding::named(name, field.data_type())?;
        let metadata = field.extension_type_metadata().unwrap_or_default();
        let metadata: Value = serde_json::from_str(metadata).unwrap_or_default();
        let ty = encoding.geometry_type(field.data_type(), metadata["edges"].as_str());
        Some((encoding, ty.with_crs_json(&metadata["crs"])))
    }

    /// The type, as yet with no reference system, of a column that is `stored` in this encoding.
    pub fn geometry_type<'a>(self, stored: &DataType, edges: Option<&'a str>) -> GeometryType<'a> {
        GeometryType {
            edges: edges.filter(|edges| *edges != "planar").unwrap_or_default(),
            is_coordinate_pair: types::canonical(stored) == coordinate_pair(),
            ..GeometryType::default()
        }
    }

    /// `array` as geometries of type `ty`. `malformed` makes the error for a row, from its cause.
    /// Malformed WKB is kept, and gives that error only where the statement uses it as a shape.
    pub fn decode(
        self,
        array: &ArrayRef,
        ty: &DataType,
        malformed: &dyn Fn(usize, String) -> Error,
    ) -> Result<ArrayRef> {
        let array = &types::canonicalize(array)?;
        if *array.data_type() == coordinate_pair() {
            return points(&struct_field(array, 0)?, &struct_field(array, 1)?, ty);
        }
        let mut out = GeometryBuilder::new(array.len());
        let mismatch = || {
            error!(
                Type,
                "a column of geometries is stored as {}",
                types::name(array.data_type())
            )
        };
        match self {
            Encoding::Wkb => {
                let values = array.as_binary_opt().ok_or_else(mismatch)?;
                push_all(values, &mut out, |row, cause| {
                    let error = || malformed(row, format!("malformed WKB: {cause}"));
                    remember(values.value(row), error);
                })?;
            }
            Encoding::Coordinates(kind, dimensions) => {
                for row in 0..array.len() {
                    let read = || nested(array, row, kind, dimensions);
                    let failed =
                        || malformed(row, "a part of the geometry is NULL or incomplete".into());
                    let geometry = array.is_valid(row).then(|| read().ok_or_else(failed));
                    out.push(geometry.transpose()?.as_ref())?;
                }
            }
        }
        out.finish(ty)
    }
}

fn push_all(
    values: &BinaryArray,
    out: &mut GeometryBuilder,
    on_malformed: impl Fn(usize, Malformed),
) -> Result<()> {
    for (row, bytes) in values.iter().enumerate() {
        match bytes {
            None => out.push_null(),
            Some(bytes) if let Some(cause) = out.push_wkb(bytes)? => {
                on_malformed(row, cause);
                out.push_unchecked(bytes, None)?;
            }
            Some(_) => {}
        }
    }
    Ok(())
}

fn nested(array: &dyn Array, row: usize, kind: Kind, dimensions: Dimensions) -> Option<Geometry> {
    let mut geometry = Geometry::empty(kind, dimensions);
    if kind == Kind::Point {
        add_point(array, row, &mut geometry)?;
        return Some(geometry);
    }
    let (items, rows) = items(array, row)?;
    for row in rows {
        match kind.part() {
            Some(part) => geometry.parts.push(nested(items, row, part, dimensions)?),
            None => add_point(items, row, &mut geometry)?,
        }
    }
    Some(geometry)
}

fn items(array: &dyn Array, row: usize) -> Option<(&dyn Array, Range<usize>)> {
    let lists = array
        .as_list_opt::<i32>()
        .filter(|lists| lists.is_valid(row))?;
    let offsets = lists.value_offsets();
    Some((
        lists.values(),
        offsets[row] as usize..offsets[row + 1] as usize,
    ))
}

fn add_point(array: &dyn Array, row: usize, geometry: &mut Geometry) -> Option<()> {
    let before = geometry.ordinates.len();
    let mut add = |numbers: &dyn Array, row: usize| {
        let numbers = numbers.as_primitive_opt::<Float64Type>()?;
        (geometry.ordinates).extend(numbers.is_valid(row).then(|| numbers.value(row)));
        Some(())
    };
    match array.as_struct_opt().filter(|axes| axes.is_valid(row)) {
        Some(axes) => axes.columns().iter().try_for_each(|axis| add(axis, row))?,
        None => {
            let (numbers, mut rows) = items(array, row)?;
            rows.try_for_each(|row| add(numbers, row))?;
        }
    }
    (geometry.ordinates.len() - before == geometry.dimensions.count()).then_some(())
}

fn coordinate_pair() -> DataType {
    let axes = ["x", "y"].map(|axis| Field::new(axis, DataType::Float64, true));
    DataType::Struct(Fields::from_iter(axes))
}

/// The type in which programs receive a geometry, and indexes hold it.
pub fn outer_type(ty: GeometryType) -> DataType {
    match ty.is_coordinate_pair {
        true => coordinate_pair(),
        false => DataType::Binary,
    }
}

/// The values of type `ty` whose geometries `array` has in their [`outer_type`]. Unlike a cast, it keeps malformed WKB.
pub fn from_outer_type(array: &ArrayRef, ty: &DataType) -> Result<ArrayRef> {
    let fields = match ty {
        _ if !has_geometry(ty) => return Ok(array.clone()),
        _ if let Some(values) = array.as_binary_opt() => {
            let mut out = GeometryBuilder::new(array.len());
            push_all(values, &mut out, |_, _| {})?;
            return out.finish(ty);
        }
        DataType::Struct(fields) if !is_geometry(ty) => &fields[..],
        DataType::List(item) | DataType::Map(item, _) => std::slice::from_ref(item),
        _ => return crate::convert::cast(array, ty),
    };
    let data = array.to_data();
    let children = data.child_data().iter().zip(fields).map(|(child, field)| {
        Ok(from_outer_type(&make_array(child.clone()), field.data_type())?.to_data())
    });
    let children = children.collect::<Result<_>>()?;
    let data = data.into_builder().data_type(ty.clone());
    Ok(make_array(data.child_data(children).build()?))
}

/// A field that holds geometries of type `ty` as its own type says, marked for other readers of Arrow.
pub fn marked(field: Field, ty: GeometryType) -> Field {
    let name = match field.data_type() {
        DataType::Binary => "geoarrow.wkb",
        _ => "geoarrow.point",
    };
    // Written as text, since parsing a definition of some kilobytes would double a small query's time.
    let crs = (ty.crs.is_known()).then(|| format!("\"crs\":{}", ty.crs.definition));
    let edges = (!ty.edges.is_empty()).then(|| format!("\"edges\":{}", Value::from(ty.edges)));
    let members: Vec<_> = crs.into_iter().chain(edges).collect();
    let pairs = [
        (NAME_KEY, name.into()),
        (METADATA_KEY, format!("{{{}}}", members.join(","))),
    ];
    field.with_metadata(pairs.map(|(key, value)| (key.to_owned(), value)).into())
}

/// `ty` with `replacement` of each geometry in it, at any depth.
pub fn replace_geometries(
    ty: &DataType,
    replacement: &dyn Fn(GeometryType) -> DataType,
) -> DataType {
    let field = |field: &arrow::datatypes::FieldRef| {
        Field::clone(field).with_data_type(replace_geometries(field.data_type(), replacement))
    };
    match ty {
        _ if let Some(geometry) = GeometryType::of(ty) => replacement(geometry),
        DataType::List(item) => DataType::List(field(item).into()),
        DataType::Map(entries, sorted) => DataType::Map(field(entries).into(), *sorted),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(field).collect()),
        other => other.clone(),
    }
}
