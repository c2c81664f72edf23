//! Functions that make, write and measure one geometry.

use arrow::array::{Array, AsArray};
use arrow::datatypes::DataType::{self, Binary, Boolean, Float64, Int32, Utf8};
use orthoql_geometry::{Bounds, Geometry, Kind, Point, geojson, wkt};

use super::signature::Wanted::{Double, Text};
use super::signature::{is_open, mismatch, takes};
use super::{Call, Definition, Rewrite, define, named};
use crate::datum::Datum;
use crate::geometry::{
    self, Geometries, GeometryBuilder, GeometryType, Stored, is_geometry, plain_type,
};
use crate::intervals::{Interval, IntervalCall};
use crate::{Error, Expr, Result, Value, error, fail};

pub(super) const FUNCTIONS: &[Definition] = &[
    define(
        &["st_point", "st_makepoint"],
        |args| takes(args, &[Double; 2], plain_type()),
        |call| geometry::points(&call.array(0)?, &call.array(1)?, call.ty).map(Datum::Array),
    )
    .bounded_by(bound_made_shape),
    define(
        &["st_makeenvelope"],
        |args| takes(args, &[Double; 4], plain_type()),
        make_envelope,
    )
    .bounded_by(bound_made_shape),
    define(
        &["st_geomfromgeojson"],
        |args| takes(args, &[Text], plain_type()),
        from_geojson,
    )
    .fallible(),
    define(
        &["st_asgeojson"],
        |args| one_shape(args, Utf8),
        |call| {
            write(call, |stored, out| {
                stored
                    .geometry()
                    .map(|geometry| geojson::write(&geometry, out))
            })
        },
    ),
    define(
        &["st_astext", "st_aswkt"],
        |args| one_shape(args, Utf8),
        |call| {
            write(call, |stored, out| {
                stored.geometry().map(|geometry| wkt::write(&geometry, out))
            })
        },
    ),
    define(
        &["st_geometrytype"],
        |args| one_shape(args, Utf8),
        |call| {
            write(call, |stored, out| {
                stored
                    .kind()
                    .map(|(kind, _)| out.push_str(&kind.name().to_uppercase()))
            })
        },
    ),
    define(
        &["st_x"],
        |args| one_shape(args, Float64),
        |call| ordinate(call, |_| Some(0)),
    )
    .bounded_by(|call| bound_coordinate(call, 0)),
    define(
        &["st_y"],
        |args| one_shape(args, Float64),
        |call| ordinate(call, |_| Some(1)),
    )
    .bounded_by(|call| bound_coordinate(call, 1)),
    define(
        &["st_z"],
        |args| one_shape(args, Float64),
        |call| ordinate(call, |has| has.z.then_some(2)),
    ),
    define(
        &["st_m"],
        |args| one_shape(args, Float64),
        |call| ordinate(call, |has| has.m.then(|| has.count() - 1)),
    ),
    define(
        &["st_xmin"],
        |args| one_shape(args, Float64),
        |call| side(call, 0),
    )
    .bounded_by(|call| bound_side(call, 0)),
    define(
        &["st_ymin"],
        |args| one_shape(args, Float64),
        |call| side(call, 1),
    )
    .bounded_by(|call| bound_side(call, 1)),
    define(
        &["st_xmax"],
        |args| one_shape(args, Float64),
        |call| side(call, 2),
    )
    .bounded_by(|call| bound_side(call, 2)),
    define(
        &["st_ymax"],
        |args| one_shape(args, Float64),
        |call| side(call, 3),
    )
    .bounded_by(|call| bound_side(call, 3)),
    define(
        &["st_area"],
        |args| one_shape(args, Float64),
        |call| measure(call, Geometry::area),
    ),
    define(
        &["st_length"],
        |args| one_shape(args, Float64),
        |call| measure(call, Geometry::length),
    ),
    define(
        &["st_perimeter"],
        |args| one_shape(args, Float64),
        |call| measure(call, Geometry::perimeter),
    ),
    define(
        &["st_npoints", "st_numpoints"],
        |args| one_shape(args, Int32),
        |call| measure(call, |geometry| geometry.point_count() as i32),
    ),
    define(
        &["st_isempty"],
        |args| one_shape(args, Boolean),
        |call| {
            let shapes = Geometries::new(&call.array(0)?);
            call.test(&mut |row| {
                shapes.get(row.index).map_or(Ok(false), |stored| {
                    Ok(stored.geometry()?.point_count() == 0)
                })
            })
        },
    ),
    define(
        &["st_centroid"],
        |args| bind_derived(args),
        |call| derive(call, Geometry::centroid),
    ),
    define(
        &["st_envelope"],
        |args| bind_derived(args),
        |call| derive(call, Geometry::envelope),
    ),
    define(
        &["st_setcrs"],
        |args| bind_set_crs(args),
        |call| crate::cast::geometry::relabel(&call.array(0)?, call.ty).map(Datum::Array),
    ),
];

pub(super) const REWRITES: &[Rewrite] = &[
    (&["st_geomfromtext", "st_geomfromwkt"], |args| {
        convert("st_geomfromtext", args, Utf8, plain_type())
    }),
    (&["st_geomfromwkb"], |args| {
        convert("st_geomfromwkb", args, Binary, plain_type())
    }),
    (&["st_aswkb", "st_asbinary"], |mut args| {
        one_shape(&mut args, Binary).map_err(|error| named("st_aswkb", error))?;
        args.swap_remove(0).cast(&Binary)
    }),
    (&["st_crs"], |mut args| {
        one_shape(&mut args, Utf8).map_err(|error| named("st_crs", error))?;
        let id = GeometryType::of(&args[0].ty)
            .map(|ty| ty.crs)
            .filter(|crs| crs.is_known());
        let id = Expr::literal(
            id.map_or(Value::Null, |crs| Value::Text(crs.id.into())),
            Utf8,
        );
        Expr::case(vec![(args.swap_remove(0).is_null().not()?, id)], None)
    }),
];

/// A table's geometry column, as the hidden columns that an index or statistics bound. Only intervals
/// are computed of these.
pub(crate) static POINT_COLUMNS: Definition = bounded_column(&["point_columns"]);
pub(crate) static BOX_COLUMNS: Definition = bounded_column(&["box_columns"]);

const fn bounded_column(names: &'static [&'static str]) -> Definition {
    let run = |call: &Call| Err(error!(Internal, "{} cannot be evaluated", call.name));
    define(names, |_| Ok(plain_type()), run).bounded_by(bound_made_shape)
}

/// The error for a spatial function of other systems that is left out on purpose.
pub(super) fn refusal(name: &str) -> Option<Error> {
    let what = match name.strip_prefix("st_")? {
        "intersection" | "union" | "difference" | "symdifference" | "unaryunion" | "union_agg"
        | "intersection_agg" | "memunion_agg" | "makevalid" => "overlays are",
        "buffer" => "buffers are",
        "transform" => "reprojection is",
        _ => return None,
    };
    let hint = match name {
        "st_buffer" => "; ST_DWithin(a, b, distance) finds what lies within a distance",
        "st_transform" => "; ST_SetCRS names a reference system, and changes no coordinate",
        _ => "",
    };
    Some(error!(
        Unsupported,
        "function {name}: {what} not supported{hint}"
    ))
}

/// Makes a geometry of `arg`, if it is one, or WKB, or a string that is written out.
pub(super) fn accept_shape(arg: &mut Expr) -> bool {
    if is_open(arg) || arg.ty == Binary {
        arg.coerce(&plain_type());
    }
    is_geometry(&arg.ty)
}

fn one_shape(args: &mut [Expr], result: DataType) -> Result<DataType> {
    match args.len() == 1 && accept_shape(&mut args[0]) {
        true => Ok(result),
        false => Err(mismatch(args, "(geometry)")),
    }
}

fn bind_derived(args: &mut [Expr]) -> Result<DataType> {
    one_shape(args, Binary)?;
    Ok(GeometryType::of(&args[0].ty)
        .unwrap_or_default()
        .of_any_shape()
        .to_arrow())
}

fn bind_set_crs(args: &mut [Expr]) -> Result<DataType> {
    if let [shape, crs] = args
        && accept_shape(shape)
        && let Some(definition) = crs.as_literal().and_then(Value::as_text)
    {
        return Ok(GeometryType::of(&shape.ty)
            .unwrap_or_default()
            .with_crs(definition));
    }
    Err(mismatch(
        args,
        "a geometry and a constant, such as 'OGC:CRS84'",
    ))
}

/// A column that was `BLOB` before its file was known to hold geometries needs no conversion.
fn convert(name: &str, mut args: Vec<Expr>, from: DataType, to: DataType) -> Result<Expr> {
    match &args[..] {
        [only] if from == Binary && is_geometry(&only.ty) => Ok(args.swap_remove(0)),
        [only] if only.ty == from || is_open(only) => args.swap_remove(0).cast(&from)?.cast(&to),
        _ => Err(named(
            name,
            mismatch(&args, if from == Utf8 { "(text)" } else { "(blob)" }),
        )),
    }
}

fn make_envelope(call: &Call) -> Result<Datum> {
    let mut out = GeometryBuilder::new(call.rows);
    call.for_each(|row| {
        let polygon = row.map(|row| {
            let [a, b, c, d] =
                Bounds::new(row.get(0), row.get(1), row.get(2), row.get(3)).corners();
            Geometry::polygon(&[a, d, c, b])
        });
        out.push(polygon.as_ref())
    })?;
    out.finish(call.ty).map(Datum::Array)
}

fn from_geojson(call: &Call) -> Result<Datum> {
    let (texts, mut out) = (call.array(0)?, GeometryBuilder::new(call.rows));
    for (row, text) in texts.as_string::<i32>().iter().enumerate() {
        match text.map(geojson::read).transpose() {
            Ok(geometry) => out.push(geometry.as_ref())?,
            Err(cause) => fail!(Value, "malformed GeoJSON in {}: {cause}", call.shown(row)),
        }
    }
    out.finish(call.ty).map(Datum::Array)
}

fn write(call: &Call, write: impl Fn(Stored, &mut String) -> Result<()>) -> Result<Datum> {
    let shapes = Geometries::new(&call.array(0)?);
    call.write(&mut |row, out| {
        shapes
            .get(row.index)
            .map_or(Ok(false), |stored| write(stored, out).and(Ok(true)))
    })
}

fn measure<T: crate::datum::Native>(
    call: &Call,
    measure: impl Fn(&Geometry) -> T,
) -> Result<Datum> {
    let shapes = Geometries::new(&call.array(0)?);
    call.each(&mut |row| {
        shapes
            .get(row.index)
            .map(|stored| Ok(measure(&stored.geometry()?)))
            .transpose()
    })
}

fn derive(call: &Call, derive: fn(&Geometry) -> Geometry) -> Result<Datum> {
    let array = call.array(0)?;
    let mut out = GeometryBuilder::new(array.len());
    for stored in Geometries::new(&array).iter() {
        out.push(
            stored
                .map(Stored::geometry)
                .transpose()?
                .as_ref()
                .map(derive)
                .as_ref(),
        )?;
    }
    out.finish(call.ty).map(Datum::Array)
}

/// One of a point's numbers, which `position` finds from its dimensions. NULL for any other shape.
fn ordinate(
    call: &Call,
    position: fn(orthoql_geometry::Dimensions) -> Option<usize>,
) -> Result<Datum> {
    let shapes = Geometries::new(&call.array(0)?);
    call.each(&mut |row| match shapes.get(row.index) {
        Some(stored) if !shapes.point(row.index).is_finite() => stored.kind().map(|_| None),
        Some(Stored::Point(Point { x, y })) => {
            Ok(position(Default::default()).map(|at| [x, y][at]))
        }
        Some(stored) => {
            let point = stored.geometry()?;
            let at = position(point.dimensions).filter(|_| point.kind == Kind::Point);
            Ok(at.and_then(|at| point.ordinates.get(at).copied()))
        }
        None => Ok(None),
    })
}

fn side(call: &Call, side: usize) -> Result<Datum> {
    let boxes = Geometries::new(&call.array(0)?).bounds()?;
    call.each(&mut |row| {
        Ok(Some(&boxes[row.index])
            .filter(|b| !b.is_empty())
            .map(|b| b.sides()[side]))
    })
}

/// Says only where the shape may be NULL. The rules of its readers look at its coordinates.
fn bound_made_shape(call: &mut IntervalCall) -> Option<()> {
    let args = call.args();
    call.each(|lane| {
        let numbers = (0..args.len()).map(|arg| args.lane::<f64>(arg, lane));
        let mut result = numbers.fold(Interval::<i128>::ALL, Interval::inheriting);
        result.nan = false;
        result
    })
}

fn bound_side(call: &mut IntervalCall, side: usize) -> Option<()> {
    call.each_seeing(|call, lane| {
        let shapes = call.shapes(0, lane);
        shapes.sides[side]
            .or_null(shapes.may_be_empty)
            .inheriting(shapes.flags)
    })
}

fn bound_coordinate(call: &mut IntervalCall, axis: usize) -> Option<()> {
    call.each_seeing(|call, lane| {
        let shapes = call.shapes(0, lane);
        let (low, high) = (shapes.sides[axis].low, shapes.sides[axis + 2].high);
        let may_be_null = shapes.may_be_empty || !shapes.are_points;
        Interval::new(low, high)
            .or_null(may_be_null)
            .inheriting(shapes.flags)
    })
}
