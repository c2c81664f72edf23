//! Well-known binary. It reads ISO's form and PostGIS's in either byte order, and writes ISO's.

use crate::geometry::BoundsBuilder;
use crate::{Bounds, Budget, Dimensions, Geometry, Kind, Malformed, Point};

/// How a point with only x and y begins, in little-endian order.
const POINT_HEADER: [u8; 5] = [1, 1, 0, 0, 0];

/// The flags in the type codes of PostGIS.
const HAS_Z: u32 = 0x8000_0000;
const HAS_M: u32 = 0x4000_0000;
const HAS_SRID: u32 = 0x2000_0000;

/// The point, if `bytes` are exactly what [`of_point`] gives for one.
#[inline]
pub fn as_plain_point(bytes: &[u8]) -> Option<Point> {
    let (x, y) = bytes.strip_prefix(&POINT_HEADER)?.split_first_chunk()?;
    let y = y.try_into().ok()?;
    Some(Point::new(f64::from_le_bytes(*x), f64::from_le_bytes(y)))
}

#[inline]
pub fn of_point(point: Point) -> [u8; 21] {
    let mut bytes = [0; 21];
    bytes[..5].copy_from_slice(&POINT_HEADER);
    bytes[5..13].copy_from_slice(&point.x.to_le_bytes());
    bytes[13..].copy_from_slice(&point.y.to_le_bytes());
    bytes
}

/// Checks all of `bytes`, without looking at the coordinates.
pub fn check(bytes: &[u8]) -> Result<(Kind, Dimensions), Malformed> {
    let header = visit(bytes, &mut |_| {})?;
    Ok((header.kind, header.dimensions))
}

/// As [`Geometry::bounds`], without allocating.
pub fn bounds(bytes: &[u8]) -> Result<Bounds, Malformed> {
    let mut bounds = BoundsBuilder::default();
    visit(bytes, &mut |event| {
        if let Event::Points(header, points) = event {
            for point in points.chunks_exact(header.point_bytes()) {
                bounds.add(header.point(point));
            }
        }
    })?;
    Ok(bounds.finish())
}

pub fn read(bytes: &[u8]) -> Result<Geometry, Malformed> {
    let mut open = vec![Geometry::empty(Kind::Point, Dimensions::default())];
    visit(bytes, &mut |event| match event {
        Event::Begin(header) => open.push(Geometry::empty(header.kind, header.dimensions)),
        Event::Points(header, points) => {
            if let Some(geometry) = open.last_mut() {
                let numbers = points.as_chunks().0.iter();
                geometry.ordinates = numbers.map(|number| header.number(number)).collect();
            }
        }
        Event::End => {
            if let (Some(mut part), Some(whole)) = (open.pop(), open.last_mut()) {
                // WKB gives each member its own dimensions. WKT can do that only in a collection.
                if whole.kind.part().is_some() {
                    part.change_dimensions(whole.dimensions);
                }
                whole.parts.push(part);
            }
        }
    })?;
    let whole = open.pop().and_then(|mut holder| holder.parts.pop());
    whole.ok_or_else(cut_short)
}

pub fn write(geometry: &Geometry, out: &mut Vec<u8>) {
    let Dimensions { z, m } = geometry.dimensions;
    let code = geometry.kind as u32 + 1000 * u32::from(z) + 2000 * u32::from(m);
    out.push(1);
    out.extend(code.to_le_bytes());
    write_body(geometry, out);
}

fn write_body(geometry: &Geometry, out: &mut Vec<u8>) {
    let mut count = |count: usize| out.extend((count as u32).to_le_bytes());
    match geometry.kind {
        Kind::Point if geometry.ordinates.is_empty() => {
            (0..geometry.dimensions.count()).for_each(|_| out.extend(f64::NAN.to_le_bytes()));
        }
        Kind::Point => {}
        Kind::LineString => count(geometry.points().len()),
        _ => count(geometry.parts.len()),
    }
    for number in &geometry.ordinates {
        out.extend(number.to_le_bytes());
    }
    for part in &geometry.parts {
        match geometry.kind {
            Kind::Polygon => write_body(part, out),
            _ => write(part, out),
        }
    }
}

#[derive(Clone, Copy)]
struct Header {
    kind: Kind,
    dimensions: Dimensions,
    is_little_endian: bool,
}

impl Header {
    fn point_bytes(self) -> usize {
        8 * self.dimensions.count()
    }

    #[inline]
    fn number(self, bytes: &[u8; 8]) -> f64 {
        match self.is_little_endian {
            true => f64::from_le_bytes(*bytes),
            false => f64::from_be_bytes(*bytes),
        }
    }

    #[inline]
    fn point(self, bytes: &[u8]) -> Point {
        let numbers = bytes.as_chunks().0;
        Point::new(self.number(&numbers[0]), self.number(&numbers[1]))
    }
}

enum Event<'a> {
    Begin(Header),
    Points(Header, &'a [u8]),
    End,
}

fn visit<'a>(bytes: &'a [u8], on: &mut impl FnMut(Event<'a>)) -> Result<Header, Malformed> {
    let mut reader = WkbReader {
        rest: bytes,
        budget: Budget::default(),
    };
    let header = reader.header()?;
    reader.body(header, 0, on)?;
    match reader.rest.len() {
        0 => Ok(header),
        more => Err(Malformed(format!("{more} bytes follow its end"))),
    }
}

#[cold]
fn cut_short() -> Malformed {
    Malformed("it is cut short".into())
}

struct WkbReader<'a> {
    rest: &'a [u8],
    budget: Budget,
}

impl<'a> WkbReader<'a> {
    fn take(&mut self, bytes: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..bytes).ok_or_else(cut_short)
    }

    fn integer(&mut self, is_little_endian: bool) -> Result<u32, Malformed> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(match is_little_endian {
            true => u32::from_le_bytes(*bytes),
            false => u32::from_be_bytes(*bytes),
        })
    }

    fn count(&mut self, header: Header) -> Result<usize, Malformed> {
        let count = self.integer(header.is_little_endian)? as usize;
        self.budget.spend(count)?;
        Ok(count)
    }

    fn header(&mut self) -> Result<Header, Malformed> {
        let is_little_endian = match self.take(1)?[0] {
            0 => false,
            1 => true,
            other => return Err(Malformed(format!("its byte order is {other}, not 0 or 1"))),
        };
        let flagged = self.integer(is_little_endian)?;
        if flagged & HAS_SRID != 0 {
            self.take(4)?;
        }
        let code = flagged & !(HAS_Z | HAS_M | HAS_SRID);
        let kind = match (code / 1000, code % 1000) {
            (0..=3, kind @ 1..=7) => Kind::ALL[kind as usize - 1],
            (0..=3, 8..=17) => {
                let what = "is a curve or a surface, which is not supported";
                return Err(Malformed(format!("its type {code} {what}")));
            }
            _ => return Err(Malformed(format!("its type {code} is unknown"))),
        };
        let dimensions = Dimensions {
            z: flagged & HAS_Z != 0 || (code / 1000) & 1 != 0,
            m: flagged & HAS_M != 0 || (code / 1000) & 2 != 0,
        };
        Ok(Header {
            kind,
            dimensions,
            is_little_endian,
        })
    }

    fn body(
        &mut self,
        header: Header,
        depth: usize,
        on: &mut impl FnMut(Event<'a>),
    ) -> Result<(), Malformed> {
        on(Event::Begin(header));
        match header.kind {
            Kind::Point => {
                let bytes = self.take(header.point_bytes())?;
                let point = header.point(bytes);
                if !(point.x.is_nan() && point.y.is_nan()) {
                    on(Event::Points(header, bytes));
                }
            }
            Kind::LineString => {
                let count = self.count(header)?;
                on(Event::Points(
                    header,
                    self.take(count * header.point_bytes())?,
                ));
            }
            Kind::Polygon => {
                let kind = Kind::LineString;
                for _ in 0..self.count(header)? {
                    self.body(Header { kind, ..header }, depth, on)?;
                }
            }
            whole => {
                let depth = depth + usize::from(whole == Kind::GeometryCollection);
                Budget::check_depth(depth)?;
                for _ in 0..self.count(header)? {
                    let member = self.header()?;
                    if whole.part().is_some_and(|kind| kind != member.kind) {
                        let (whole, member) = (whole.name(), member.kind.name());
                        return Err(Malformed(format!("a {whole} in it holds a {member}")));
                    }
                    self.body(member, depth, on)?;
                }
            }
        }
        on(Event::End);
        Ok(())
    }
}
