//! The five kinds against each other.

use orthoql_index::{Kind, Region, Target, Tree};

use crate::points::{self, Corners, SIDE};
use crate::timing::{agreed, best_of, heading, per_query, row, time};

fn compare(label: &str, trees: &[Tree], run: impl Fn(&Tree) -> (f64, u64)) {
    row(
        label,
        agreed(label, trees.iter().map(run)).into_iter().map(time),
    );
}

fn build_all<const D: usize>(title: &str, points: &[[f64; D]]) -> Vec<Tree> {
    let kinds: Vec<Kind> = Kind::ALL
        .into_iter()
        .filter(|kind| kind.key_counts().contains(&D))
        .collect();
    let columns: Vec<&str> = ["Work"]
        .into_iter()
        .chain(kinds.iter().map(|kind| kind.name()))
        .collect();
    heading(&format!("Kinds, {} {title}", points.len()), &columns);
    let (times, trees): (Vec<_>, Vec<_>) = kinds
        .iter()
        .map(|&kind| best_of(1, || points::build(kind, points)))
        .unzip();
    row("Build", times.into_iter().map(time));
    row(
        "Bytes a row",
        trees
            .iter()
            .map(|tree| format!("{:.1}", tree.size() as f64 / points.len() as f64)),
    );
    trees
}

/// `centres` are drawn as the points were.
fn queries<const D: usize>(trees: &[Tree], centres: &[[f64; D]], small_side: f64) {
    let rows = trees[0].len();
    let around = |count: usize, side: f64| -> Vec<Corners<D>> {
        centres[..count]
            .iter()
            .map(|centre| [-side / 2.0, side / 2.0].map(|reach| centre.map(|at| at + reach)))
            .collect()
    };
    let (small, large) = (
        around(10_000, small_side),
        around(300, small_side * 1000f64.powf(1.0 / D as f64)),
    );
    let slab = |at: usize| {
        let mut slab = [[1.0; D], [SIDE - 1.0; D]];
        (slab[0][at % D], slab[1][at % D]) = (
            centres[at][at % D],
            centres[at][at % D] + SIDE * 100.0 / rows as f64,
        );
        slab
    };
    let slabs: Vec<_> = (0..600).map(slab).collect();
    let quarters = points::boxes(300, points::side_for::<D>(rows / 4, rows), 7);
    compare("Report a small box", trees, |tree| {
        points::report(tree, &small)
    });
    compare("Report a box 1000 times as large", trees, |tree| {
        points::report(tree, &large)
    });
    compare("Report a thin slab", trees, |tree| {
        points::report(tree, &slabs)
    });
    compare("Count a quarter of the space", trees, |tree| {
        points::count(tree, &quarters)
    });
    compare("Report a small ball", trees, |tree| {
        points::report_with(
            tree,
            &centres[10_000..20_000],
            |region: &mut Region, centre| {
                region.add_box([]);
                region.add_ball(points::target(centre), small_side / 2.0);
            },
        )
    });
    for k in [1, 10] {
        compare(&format!("{k} nearest"), trees, |tree| {
            points::nearest(tree, &tree.order().expect("the tree is sound"), centres, k)
        });
    }
    for (label, boxes) in [
        ("Estimate a small box", &small),
        ("Estimate a quarter", &quarters),
    ] {
        let estimate = |tree: &Tree| {
            per_query(boxes, |corners| {
                tree.estimate(&points::region(corners)).expect("sound").rows
            })
        };
        row(label, trees.iter().map(|tree| time(estimate(tree).0)));
    }
}

fn on_the_sphere(rows: usize) {
    let place = |[north, east]: [f64; 2]| {
        [
            (north / SIDE * 2.0 - 1.0).asin().to_degrees(),
            east / SIDE * 360.0 - 180.0,
        ]
    };
    let places = |count, seed| {
        points::uniform(count, seed)
            .into_iter()
            .map(place)
            .collect::<Vec<_>>()
    };
    let (trees, centres) = (
        build_all("places on the sphere", &places(rows, 1)),
        places(10_000, 2),
    );
    let target = |centre: &[f64; 2]| Target::place((0, centre[0]), (1, centre[1]));
    compare("Report a cap of 50 km", &trees, |tree| {
        points::report_with(tree, &centres, |region, centre| {
            region.add_box([]);
            region.add_ball(target(centre), 50.0);
        })
    });
    compare("10 nearest", &trees, |tree| {
        let (mut nearest, wanted) = (
            orthoql_index::Nearest::new(),
            orthoql_index::Wanted::new(10),
        );
        per_query(&centres, |centre| {
            nearest
                .search(tree, &target(centre), &wanted)
                .expect("sound")[9]
                .0
                .to_bits()
        })
    });
}

pub fn all(rows: usize) {
    let side = points::side_for::<2>(100, rows)[0];
    queries(
        &build_all("uniform points in 2-D", &points::uniform::<2>(rows, 1)),
        &points::uniform::<2>(50_000, 2),
        side,
    );
    queries(
        &build_all("clustered points in 2-D", &points::clustered(rows, 1)),
        &points::clustered(50_000, 2),
        side / 30.0,
    );
    let side = points::side_for::<3>(100, rows)[0];
    queries(
        &build_all("uniform points in 3-D", &points::uniform::<3>(rows, 1)),
        &points::uniform::<3>(50_000, 2),
        side,
    );
    on_the_sphere(rows);
}
