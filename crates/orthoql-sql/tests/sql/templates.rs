//! Which queries share a plan, and with which values.

use orthoql_core::Value;
use orthoql_sql::Dialect;
use orthoql_sql::template::Outline;

use crate::catalog::Tables;

/// The values with which the plan of `first` answers `second`, if it does.
fn shared(first: &str, second: &str) -> Option<Vec<Value>> {
    let (outline, other) = (Outline::of(first)?, Outline::of(second)?);
    let parsed = orthoql_sql::parse(first).unwrap();
    let bound = parsed.bind_template(&mut Tables::new(), Dialect::default(), &outline);
    let template = bound.unwrap().1?;
    (outline.pattern() == other.pattern()).then_some(())?;
    Some(template.values(&other)?.to_vec())
}

#[test]
fn bounds_and_coordinates_may_differ() {
    let numbers = |numbers: &[f64]| Some(numbers.iter().copied().map(Value::Float).collect());
    assert_eq!(
        shared(
            "SELECT * FROM t WHERE x BETWEEN 1 AND 2.5 AND\n -3 < y",
            "SELECT * FROM t WHERE x BETWEEN 1e3 AND 1_000.25 AND\n -.5 < y",
        ),
        numbers(&[1000.0, 1000.25, -0.5])
    );
    assert_eq!(
        shared(
            "SELECT id, distance([x, y], [1, 2]) AS d FROM t WHERE x - 3 > 0 ORDER BY d LIMIT 5",
            "SELECT id, distance([x, y], [4.5, 6]) AS d FROM t WHERE x - 7.25 > 8 ORDER BY d LIMIT 5",
        ),
        numbers(&[4.5, 6.0, 7.25, 8.0])
    );
    assert_eq!(
        shared(
            "FROM 'é.parquet' WHERE name = 'a' AND id <> '1'::BIGINT",
            "FROM 'é.parquet' WHERE name = 'it''s' AND id <> '22'::BIGINT",
        ),
        Some(vec![Value::Text("it's".into()), Value::Int(22)])
    );
    assert_eq!(
        shared("SELECT count(*) FROM t", "SELECT count(*) FROM t"),
        numbers(&[])
    );
}

#[test]
fn equal_literals_share_a_parameter_for_as_long_as_they_are_equal() {
    let square = "FROM t WHERE (x - 3) * (x - 3.0) < 4";
    let values = shared(square, "FROM t WHERE (x - 5) * (x - 5) < 5");
    assert_eq!(values, Some(vec![Value::Float(5.0); 2]));
    assert_eq!(shared(square, "FROM t WHERE (x - 5) * (x - 6) < 4"), None);
}

#[test]
fn a_literal_that_shapes_the_plan_or_the_result_must_stay() {
    for (query, first, second) in [
        ("FROM t WHERE id > #", "1", "1.5"),
        ("FROM t WHERE id > #", "1", "99999999999999999999"),
        ("FROM t WHERE id > #", "'1'", "'one'"),
        ("FROM t WHERE id + # > 3", "1e0", "1"),
        ("FROM t WHERE round(x, #) > 3", "1", "2"),
        ("FROM t WHERE id IN (#)", "1", "2"),
        ("FROM t WHERE # < 2", "1", "3"),
        ("FROM t ORDER BY #", "1", "2"),
        ("FROM t LIMIT #", "1", "2"),
        ("FROM #", "'a.parquet'", "'b.parquet'"),
        ("SELECT x > # FROM t", "1", "2"),
        ("SELECT x - # AS d FROM t GROUP BY x - #", "1", "2"),
        (
            "SELECT list(DISTINCT x - # ORDER BY x - #) AS d FROM t",
            "1",
            "2",
        ),
    ] {
        let [first, second] = [first, second].map(|literal| query.replace('#', literal));
        assert!(shared(&first, &first).is_some(), "{first}");
        assert_eq!(shared(&first, &second), None, "{second}");
    }
}

#[test]
fn a_plan_that_rests_on_estimates_is_not_shared() {
    for query in [
        "FROM t a, t b WHERE a.x < 1 AND a.id = b.id",
        "FROM t WHERE x < 1 AND id IN (FROM t SELECT id)",
        "SELECT rank() OVER (ORDER BY x) AS r FROM t WHERE x < 1",
        "DELETE FROM t WHERE x < 1",
    ] {
        assert_eq!(shared(query, query), None, "{query}");
    }
}
