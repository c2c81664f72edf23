//! The type `GEOMETRY`.
//!
//! Inside the engine a geometry is a struct of `x`, `y` and its WKB, so operators carry it like any
//! struct. A plain point has no WKB, which makes `ST_Point(lon, lat)` free, and other shapes have NaN
//! for `x` and `y`. The name of the third field marks the type and holds its reference system.
//! Programs and files never see this form: [`encoding`] converts at the engine's edges.

mod column;
mod crs;
pub mod encoding;
mod malformed;
mod prepared;

use std::path::Path;

use arrow::datatypes::{DataType, Field};

use crate::schema::{Column, TableSchema};
use crate::{Error, Result};

pub use column::{Geometries, GeometryBuilder, Stored, from_parts, points, to_wkb};
pub use crs::Crs;
pub(crate) use malformed::MalformedShapes;
pub use prepared::ShapeCache;

/// Starts the third field's name and separates its parts. No SQL name or reference system has it.
const SEPARATOR: char = '\u{1}';
const MARK: &str = "\u{1}geometry\u{1}";

/// The hidden columns that a table has for each geometry column. The first three are the struct's
/// fields, and the others are computed from them. An empty shape has NaN for its box.
pub const PARTS: [&str; 7] = ["x", "y", "wkb", "xmin", "ymin", "xmax", "ymax"];
pub const POINT_PARTS: std::ops::Range<usize> = 0..2;
pub const WKB_PART: usize = 2;
pub const BOX_PARTS: std::ops::Range<usize> = 3..7;

/// What the type of a geometry says.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GeometryType<'a> {
    pub crs: Crs<'a>,
    /// GeoParquet's name for edges that are curved, such as `spherical`. Empty for straight ones.
    pub edges: &'a str,
    /// Whether it comes from GeoArrow's points, and so goes to programs as a struct of `x` and `y`.
    pub is_coordinate_pair: bool,
}

pub fn is_geometry(ty: &DataType) -> bool {
    marked_name(ty).is_some()
}

/// Whether a type is `GEOMETRY` or holds it.
pub fn has_geometry(ty: &DataType) -> bool {
    match ty {
        DataType::List(item) | DataType::Map(item, _) => has_geometry(item.data_type()),
        DataType::Struct(fields) => {
            is_geometry(ty) || fields.iter().any(|field| has_geometry(field.data_type()))
        }
        _ => false,
    }
}

/// Fails if a struct that the file at `path` declares has the form of a geometry. It would be taken for one,
/// though the file has none of a geometry's other [`PARTS`].
pub fn refuse_lookalikes(declared: &TableSchema, path: &Path) -> Result<()> {
    match (declared.visible().iter()).find(|column| has_geometry(&column.ty)) {
        Some(Column { name, .. }) => Err(Error::file(
            path,
            format_args!("column \"{name}\" has a field whose name is reserved for GEOMETRY"),
        )),
        None => Ok(()),
    }
}

#[inline]
fn marked_name(ty: &DataType) -> Option<&str> {
    let DataType::Struct(fields) = ty else {
        return None;
    };
    let [x, y, wkb] = &fields[..] else {
        return None;
    };
    let types = [x, y, wkb].map(|field| field.data_type());
    let fits = matches!(
        types,
        [DataType::Float64, DataType::Float64, DataType::Binary]
    );
    wkb.name().strip_prefix(MARK).filter(|_| fits)
}

/// `GEOMETRY` with no reference system.
pub fn plain_type() -> DataType {
    static PLAIN: std::sync::LazyLock<DataType> =
        std::sync::LazyLock::new(|| GeometryType::default().to_arrow());
    PLAIN.clone()
}

impl<'a> GeometryType<'a> {
    pub fn of(ty: &'a DataType) -> Option<Self> {
        let mut parts = marked_name(ty)?.splitn(4, SEPARATOR);
        let mut next = || parts.next().unwrap_or_default();
        let (is_coordinate_pair, edges) = (next() == "pair", next());
        let (id, definition) = (next(), next());
        Some(GeometryType {
            crs: Crs { id, definition },
            edges,
            is_coordinate_pair,
        })
    }

    pub fn to_arrow(self) -> DataType {
        let form = if self.is_coordinate_pair { "pair" } else { "" };
        let parts = [form, self.edges, self.crs.id, self.crs.definition];
        let parts = parts.map(|part| part.replace(SEPARATOR, " "));
        let name = format!("{MARK}{}", parts.join(&SEPARATOR.to_string()));
        let fields = vec![
            Field::new(PARTS[0], DataType::Float64, true),
            Field::new(PARTS[1], DataType::Float64, true),
            Field::new(name, DataType::Binary, true),
        ];
        DataType::Struct(fields.into())
    }

    /// The same, for shapes of any kind.
    pub fn of_any_shape(self) -> Self {
        GeometryType {
            is_coordinate_pair: false,
            ..self
        }
    }

    /// The type that holds the shapes of both, unless their reference systems differ.
    pub fn common(self, other: Self) -> Option<Self> {
        let known = if self.crs.is_known() { self } else { other };
        self.crs.goes_with(other.crs).then_some(GeometryType {
            is_coordinate_pair: self.is_coordinate_pair && other.is_coordinate_pair,
            ..known
        })
    }

    /// Its name in SQL.
    pub fn name(self) -> String {
        match self.crs.id {
            "" => "GEOMETRY".into(),
            id => format!("GEOMETRY('{}')", id.replace('\'', "''")),
        }
    }
}

/// As [`crate::types::common`], where one of the types is a geometry's.
pub fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    match (GeometryType::of(a), GeometryType::of(b)) {
        (Some(a), Some(b)) => Some(a.common(b)?.to_arrow()),
        (Some(geometry), None) | (None, Some(geometry)) => {
            let stored = [a, b].into_iter().find(|ty| !is_geometry(ty))?;
            let is_own_form =
                *stored == DataType::Binary || *stored == encoding::outer_type(geometry);
            is_own_form.then(|| stored.clone())
        }
        (None, None) => None,
    }
}
