//! What a rule can know of the geometries in some rows.
//!
//! A geometry has no interval of its own. A rule looks through the step that makes it, at the
//! intervals of its coordinates.

use std::borrow::Cow;
use std::sync::Arc;

use orthoql_geometry::{Bounds, Predicate, Shape};
use orthoql_index::{Damaged, Judge, Judgement, KeyBounds};

use super::program::{Operation, Step};
use super::{Interval, IntervalCall, IntervalProgram, Intervals, KeyDecoder, Output, each_lane};
use crate::functions::{BOX_COLUMNS, POINT_COLUMNS};
use crate::geometry::{BOX_PARTS, POINT_PARTS, is_geometry};
use crate::schema::TableSchema;
use crate::{Context, Expr, ExprKind};

pub(crate) struct ShapeInterval {
    /// The intervals of `xmin`, `ymin`, `xmax` and `ymax` over the shapes that are not empty.
    pub sides: [Interval<f64>; 4],
    pub may_be_empty: bool,
    /// Whether all are points.
    pub are_points: bool,
    /// Only its NULL and its failure count.
    pub flags: Interval<i128>,
}

impl ShapeInterval {
    /// The truth of `predicate` between `first` and these shapes.
    pub fn test(&self, predicate: Predicate, first: &Shape) -> Interval<i128> {
        let verdict = predicate.judge(first, &self.hull());
        let with_empty = self
            .may_be_empty
            .then_some(predicate == Predicate::Disjoint);
        let may_be = |truth: bool| verdict != Some(!truth) || with_empty == Some(truth);
        Interval::truth(may_be(true), may_be(false)).inheriting(self.flags)
    }

    /// A box around the shapes that are not empty.
    pub fn hull(&self) -> Bounds {
        let [xmin, ymin, xmax, ymax] = self.sides;
        match self.sides.iter().all(Interval::has_values) {
            true => Bounds::new(xmin.low, ymin.low, xmax.high, ymax.high),
            false => Bounds::EMPTY,
        }
    }
}

impl<'a> IntervalCall<'a> {
    /// A geometry that is the same in every row, and not NULL.
    pub fn constant_shape(&self, arg: usize) -> Option<&'a Arc<Shape>> {
        self.steps[self.step.args[arg]].shape.as_ref()
    }

    pub fn shapes(&self, arg: usize, lane: usize) -> ShapeInterval {
        ShapeInterval::of(self.steps, self.registers, self.step.args[arg], lane)
    }
}

impl ShapeInterval {
    /// Of the result of the step `at`.
    fn of(steps: &[Step], registers: &[Intervals], at: usize, lane: usize) -> ShapeInterval {
        let step = &steps[at];
        let number = |arg: usize| match &registers[step.args[arg]] {
            Intervals::Floats(lanes) => lanes[lane],
            Intervals::Integers(_) => Interval::ALL.or_nan(true),
        };
        let unknown = [Interval::ALL.or_nan(true); 4];
        let maker = match &step.operation {
            Operation::Call(function, _) => function.name(),
            _ => "",
        };
        let (sides, are_points) = match maker {
            // A column has NaN for the coordinates of a shape that is no point.
            "point_columns" if number(0).nan || number(1).nan => (unknown, false),
            "st_point" | "point_columns" => ([0, 1, 0, 1].map(number), true),
            "box_columns" => ([0, 1, 2, 3].map(number), false),
            "st_makeenvelope" => (
                [0, 1, 0, 1].map(|at| number(at).union(number(at + 2))),
                false,
            ),
            _ if step.value.as_ref().is_some_and(|value| value.is_null()) => {
                ([Interval::EMPTY; 4], false)
            }
            _ => (unknown, false),
        };
        let is_infinite = |side: &Interval<f64>| side.has_values() && !side.is_finite();
        ShapeInterval {
            may_be_empty: sides.iter().any(|side| side.nan || is_infinite(side)),
            sides: sides.map(Interval::values),
            are_points,
            flags: registers[at].flags(lane),
        }
    }
}

impl Expr {
    /// The same for an [`IntervalProgram`], with each of a table's geometry
    /// columns in terms of those of its hidden columns that have bounds. That cannot be evaluated.
    pub fn on_bounded_parts(
        &self,
        schema: &TableSchema,
        is_bounded: &dyn Fn(usize) -> bool,
    ) -> Cow<'_, Expr> {
        let by_parts = |part: &Expr| {
            let ExprKind::Column(column) = part.kind else {
                return None;
            };
            is_geometry(&part.ty).then_some(())?;
            [(&BOX_COLUMNS, BOX_PARTS), (&POINT_COLUMNS, POINT_PARTS)]
                .into_iter()
                .find_map(|(maker, parts)| {
                    let bounded = |part| {
                        schema
                            .field(column, part)
                            .filter(|&hidden| is_bounded(hidden))
                    };
                    let args = parts.map(|part| {
                        bounded(part).map(|at| Expr::column(at, schema.ty(at).clone()))
                    });
                    Some(maker.call(args.collect::<Option<_>>()?, part.ty.clone()))
                })
        };
        let has_hidden_columns = schema.columns().len() > schema.visible().len();
        let reads_geometry =
            |part: &Expr| matches!(part.kind, ExprKind::Column(_)) && is_geometry(&part.ty);
        if !has_hidden_columns || !self.any(&mut |part| reads_geometry(part)) {
            return Cow::Borrowed(self);
        }
        let mut expr = self.clone();
        expr.replace(&mut |part| by_parts(part));
        Cow::Owned(expr)
    }
}

/// The bounds of a geometry that is made of an index's keys, for a caller that has the other shape at hand.
pub struct ShapeBounds {
    program: IntervalProgram,
    output: Output,
}

impl ShapeBounds {
    /// `shape` is on a table's columns. `None` if those for which `is_key` holds do not bound it.
    pub fn new(
        shape: &Expr,
        schema: &TableSchema,
        is_key: &dyn Fn(usize) -> bool,
        context: &Context,
    ) -> Option<Self> {
        let mut program = IntervalProgram::new(context);
        let output = program.add(&shape.on_bounded_parts(schema, is_key), is_key)?;
        Some(ShapeBounds { program, output })
    }

    /// Judges a tree's nodes by whether `predicate` holds between `first` and their shapes.
    pub fn judge<'a>(
        &'a mut self,
        predicate: Predicate,
        first: &'a Shape,
        keys: impl KeyDecoder + 'a,
    ) -> impl Judge + 'a {
        ShapeJudge {
            axes: keys.axes(self.program.bounded_columns()),
            bounds: self,
            predicate,
            first,
            keys,
        }
    }
}

struct ShapeJudge<'a, Keys> {
    bounds: &'a mut ShapeBounds,
    predicate: Predicate,
    first: &'a Shape,
    keys: Keys,
    axes: u16,
}

impl<Keys: KeyDecoder> Judge for ShapeJudge<'_, Keys> {
    fn axes(&self) -> u16 {
        self.axes
    }

    fn judge(&mut self, bounds: KeyBounds<'_>, lanes: u8) -> Result<Judgement, Damaged> {
        let ShapeBounds { program, output } = &mut *self.bounds;
        program.run(lanes, self.keys.columns_in(bounds, lanes))?;
        let mut judgement = Judgement::default();
        for lane in each_lane(lanes) {
            let shapes = ShapeInterval::of(&program.steps, &program.registers, output.0, lane);
            let truth = shapes.test(self.predicate, self.first);
            judgement.possible |= u8::from(truth.may_be(true) || truth.fails) << lane;
            judgement.certain |= u8::from(truth.is_always(true) && !truth.fails) << lane;
        }
        Ok(judgement)
    }
}
