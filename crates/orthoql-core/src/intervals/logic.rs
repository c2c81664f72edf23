//! The rules of comparisons, `AND`, `OR`, `NOT`, `IN` and `CASE`.

use super::{Interval, IntervalCall, Intervals, Representation};
use crate::expr::Comparison;
use crate::{Value, key};

type Truth = Interval<i128>;

/// How one value may compare with another.
#[derive(Clone, Copy)]
struct Orderings {
    less: bool,
    equal: bool,
    greater: bool,
}

impl Orderings {
    /// For the rows in which neither is NULL. NaN is greatest, and equals itself.
    #[inline]
    fn of<T: Representation>(a: Interval<T>, b: Interval<T>) -> Orderings {
        let both = a.has_values() & b.has_values();
        Orderings {
            less: (both & (a.low < b.high)) | (a.has_values() & b.nan),
            equal: (both & (a.low <= b.high) & (b.low <= a.high)) | (a.nan & b.nan),
            greater: (both & (a.high > b.low)) | (a.nan & b.has_values()),
        }
    }

    /// With NULL as the greatest value of all.
    fn with_nulls<T: Representation>(a: Interval<T>, b: Interval<T>) -> Orderings {
        let of_values = Orderings::of(a, b);
        Orderings {
            less: of_values.less || (b.null && (a.has_values() || a.nan)),
            equal: of_values.equal || (a.null && b.null),
            greater: of_values.greater || (a.null && (b.has_values() || b.nan)),
        }
    }

    /// Those for which `op` is true.
    fn passing(op: Comparison) -> Orderings {
        use Comparison::*;
        Orderings {
            less: matches!(op, Lt | LtEq | NotEq | Distinct),
            equal: matches!(op, Eq | LtEq | GtEq | NotDistinct),
            greater: matches!(op, Gt | GtEq | NotEq | Distinct),
        }
    }

    #[inline]
    fn truth(self, passing: Orderings) -> Truth {
        let may_be = |truth: bool| {
            (self.less & (passing.less == truth))
                | (self.equal & (passing.equal == truth))
                | (self.greater & (passing.greater == truth))
        };
        Interval::truth(may_be(true), may_be(false))
    }
}

pub(super) fn compare(call: &mut IntervalCall, op: Comparison) -> Option<()> {
    #[inline]
    fn lane<T: Representation>(a: Interval<T>, b: Interval<T>, passing: Orderings) -> Truth {
        let truth = Orderings::of(a, b).truth(passing);
        truth.or_null(a.null | b.null).or_failure(a.fails | b.fails)
    }
    let passing = Orderings::passing(op);
    match call.intervals(0) {
        Intervals::Floats(_) => call.binary(|a, b| lane::<f64>(a, b, passing)),
        Intervals::Integers(_) => call.binary(|a, b| lane::<i128>(a, b, passing)),
    }
}

/// The first pair of fields that differ decides.
pub(super) fn compare_rows(call: &mut IntervalCall, op: Comparison) -> Option<()> {
    let (passing, args) = (Orderings::passing(op), call.args());
    call.each(|lane| {
        let (mut so_far, mut fails) = (Orderings::passing(Comparison::Eq), false);
        for pair in 0..args.len() / 2 {
            let (a, b) = (args.get(2 * pair), args.get(2 * pair + 1));
            fails |= a.may_fail(lane) || b.may_fail(lane);
            if !so_far.equal {
                continue;
            }
            let next = match (a, b) {
                (Intervals::Floats(a), Intervals::Floats(b)) => {
                    Orderings::with_nulls(a[lane], b[lane])
                }
                _ => Orderings::with_nulls(a.keys(lane), b.keys(lane)),
            };
            so_far = Orderings {
                less: so_far.less || next.less,
                equal: next.equal,
                greater: so_far.greater || next.greater,
            };
        }
        so_far.truth(passing).or_failure(fails)
    })
}

/// `OR` if a true operand is `decisive`, and `AND` if a false one is.
pub(super) fn connect(call: &mut IntervalCall, decisive: bool) -> Option<()> {
    let operands = call.args();
    call.each(|lane| {
        // What the operands so far may give: the decisive truth, the other, or NULL.
        let (mut decided, mut undecided, mut null, mut fails) = (false, true, false, false);
        for operand in operands.iter().map(|operand| operand.keys(lane)) {
            fails |= (undecided || null) && operand.fails;
            decided |= operand.may_be(decisive);
            null = (null && operand.may_be(!decisive)) || ((undecided || null) && operand.null);
            undecided &= operand.may_be(!decisive);
        }
        let truth = match decisive {
            true => Interval::truth(decided, undecided),
            false => Interval::truth(undecided, decided),
        };
        truth.or_null(null).or_failure(fails)
    })
}

pub(super) fn not(call: &mut IntervalCall) -> Option<()> {
    call.unary(|a: Truth| Interval::truth(a.may_be(false), a.may_be(true)).inheriting(a))
}

pub(super) fn is_null(call: &mut IntervalCall) -> Option<()> {
    let input = call.intervals(0);
    call.each(|lane| {
        let input = input.keys(lane);
        Interval::truth(input.null, input.has_values()).or_failure(input.fails)
    })
}

/// The items of an `IN` list, as [`Intervals::keys`] gives values.
#[derive(PartialEq)]
pub(super) struct SortedSet {
    keys: Vec<i128>,
    has_null: bool,
}

impl SortedSet {
    /// `None` if the items have no keys.
    pub fn new(values: &[Value]) -> Option<SortedSet> {
        let key = |value: &Value| match value {
            Value::Float(value) => Some(key::of_f64(*value)),
            Value::Other(_) => None,
            _ => Some(i128::of_value(value).low),
        };
        let listed = values.iter().filter(|value| !value.is_null());
        let mut keys = listed.map(key).collect::<Option<Vec<_>>>()?;
        keys.sort_unstable();
        let has_null = keys.len() < values.len();
        Some(SortedSet { keys, has_null })
    }
}

pub(super) fn is_in(call: &mut IntervalCall, set: &SortedSet) -> Option<()> {
    let input = call.intervals(0);
    call.each(|lane| {
        input.keys(lane).map(|low, high| {
            let first = set.keys.get(set.keys.partition_point(|&key| key < low));
            let may_be_listed = first.is_some_and(|&key| key <= high);
            let may_be_missing = !may_be_listed || low < high;
            // With a NULL in the list, a value that is not listed gives NULL.
            Interval::truth(may_be_listed, may_be_missing && !set.has_null)
                .or_null(may_be_missing && set.has_null)
        })
    })
}

pub(super) fn case(call: &mut IntervalCall) -> Option<()> {
    fn typed<T: Representation>(call: &mut IntervalCall) -> Option<()> {
        let args = call.args();
        call.each(|lane| {
            let mut result = Interval::<T>::EMPTY;
            for branch in 0..args.len() / 2 {
                let condition = args.lane::<i128>(2 * branch, lane);
                result.fails |= condition.fails;
                if condition.may_be(true) {
                    result = result.union(args.lane(2 * branch + 1, lane));
                }
                if condition.is_always(true) {
                    return result;
                }
            }
            result.union(args.lane(args.len() - 1, lane))
        })
    }
    match call.ty().is_floating() {
        true => typed::<f64>(call),
        false => typed::<i128>(call),
    }
}
