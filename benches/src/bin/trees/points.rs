//! Points, boxes, and our answers about them in the form that the peers give theirs.

use std::array::from_fn;

use fastrand::Rng;
use orthoql_index::{
    Axis, Hits, Keys, Kind, Nearest, Options, Region, Scale, Target, Tree, Wanted, f64_to_key,
};
use rayon::prelude::*;

use crate::timing::per_query;

/// Points lie between 0 and this on each axis.
pub const SIDE: f64 = 1000.0;

/// The least and greatest corner.
pub type Corners<const D: usize> = [[f64; D]; 2];

pub fn uniform<const D: usize>(rows: usize, seed: u64) -> Vec<[f64; D]> {
    let mut rng = Rng::with_seed(seed);
    (0..rows).map(|_| from_fn(|_| rng.f64() * SIDE)).collect()
}

/// Clusters of very different sizes and spreads, along a diagonal band.
pub fn clustered(rows: usize, seed: u64) -> Vec<[f64; 2]> {
    let mut rng = Rng::with_seed(0);
    let mut cluster = |_| {
        let along = rng.f64();
        (
            [along * SIDE, (along * 0.7 + rng.f64() * 0.3) * SIDE],
            SIDE * 0.05 * rng.f64().powi(3) + 0.01,
        )
    };
    let clusters: [_; 200] = from_fn(&mut cluster);
    let mut rng = Rng::with_seed(seed);
    let point = |_| {
        let (centre, spread) = clusters[(rng.f64().powi(3) * clusters.len() as f64) as usize];
        centre.map(|centre| centre + spread * (rng.f64() + rng.f64() + rng.f64() - 1.5))
    };
    (0..rows).map(point).collect()
}

/// Boxes with these sides, anywhere in the points' cube.
pub fn boxes<const D: usize>(count: usize, sides: [f64; D], seed: u64) -> Vec<Corners<D>> {
    let place = |point: [f64; D]| {
        let low: [f64; D] = from_fn(|axis| point[axis] / SIDE * (SIDE - sides[axis]));
        [low, from_fn(|axis| low[axis] + sides[axis])]
    };
    uniform(count, seed).into_iter().map(place).collect()
}

/// The side of a cube that holds about `hits` of `rows` uniform points.
pub fn side_for<const D: usize>(hits: usize, rows: usize) -> [f64; D] {
    [SIDE * (hits as f64 / rows as f64).min(1.0).powf(1.0 / D as f64); D]
}

/// Includes turning the floats into keys.
pub fn build<const D: usize>(kind: Kind, points: &[[f64; D]]) -> Tree {
    let axis = |axis: usize| {
        let keys = points
            .par_iter()
            .with_min_len(1 << 15)
            .map(|point| f64_to_key(point[axis]))
            .collect();
        Axis {
            keys: Keys::U64(keys),
            scale: Scale::F64 { base: 0 },
            null: None,
        }
    };
    Tree::build(kind, (0..D).map(axis).collect(), &Options::default())
        .expect("the points make a tree")
}

pub fn add_box<const D: usize>(region: &mut Region, [low, high]: &Corners<D>) {
    region.add_box((0..D).map(|axis| (f64_to_key(low[axis]), f64_to_key(high[axis]))));
}

pub fn region<const D: usize>(corners: &Corners<D>) -> Region {
    let mut region = Region::new(D);
    add_box(&mut region, corners);
    region
}

pub fn target<const D: usize>(point: &[f64; D]) -> Target {
    Target::point(point.iter().copied().enumerate())
}

pub fn sum(rows: &[u32]) -> u64 {
    rows.iter().map(|&row| u64::from(row)).sum()
}

/// Lists the input rows of each region.
pub fn report_with<Q>(
    tree: &Tree,
    queries: &[Q],
    describe: impl Fn(&mut Region, &Q),
) -> (f64, u64) {
    let (mut search, mut hits) = (tree.search(Region::new(tree.axes())), Hits::default());
    per_query(queries, |query| {
        describe(search.restart(), query);
        hits.clear();
        search
            .next(&mut hits, usize::MAX)
            .expect("the tree is sound");
        tree.rows_at(&hits).expect("the tree is sound").iter().sum()
    })
}

pub fn report<const D: usize>(tree: &Tree, boxes: &[Corners<D>]) -> (f64, u64) {
    report_with(tree, boxes, add_box)
}

pub fn count<const D: usize>(tree: &Tree, boxes: &[Corners<D>]) -> (f64, u64) {
    per_query(boxes, |corners| {
        tree.count(&region(corners)).expect("the tree is sound").0
    })
}

/// The input rows of the `k` nearest points. `rows` is the tree's order.
pub fn nearest<const D: usize>(
    tree: &Tree,
    rows: &[u32],
    targets: &[[f64; D]],
    k: usize,
) -> (f64, u64) {
    let mut nearest = Nearest::new();
    per_query(targets, |point| {
        let found = nearest
            .search(tree, &target(point), &Wanted::new(k))
            .expect("the tree is sound");
        found
            .iter()
            .map(|&(_, position)| u64::from(rows[position as usize]))
            .sum()
    })
}
