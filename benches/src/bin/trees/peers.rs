//! The KD-tree beside geo-index, rstar and kiddo. Where a peer has settings, the fastest of them counts.

use std::num::NonZero;
use std::ops::ControlFlow;

use geo_index::kdtree::{KDTree, KDTreeBuilder, KDTreeIndex};
use geo_index::rtree::sort::HilbertSort;
use geo_index::rtree::{RTreeBuilder, RTreeIndex};
use kiddo::batch::Executor;
use kiddo::leaf_strategies::VecOfArenas;
use kiddo::{Eytzinger, ImmutableKdTree, KdTree, SquaredEuclidean};
use orthoql_index::{Kind, Nearest, Neighbours, Wanted};
use rstar::AABB;
use rstar::primitives::GeomWithData;

use crate::points::{self, Corners, sum};
use crate::timing::{
    against_goal, agreed, best_of, heading, least, median_of_rounds, on_this_thread, per_query,
    row, time,
};

type Kiddo<const D: usize, const B: usize> =
    KdTree<f64, u32, Eytzinger, VecOfArenas<f64, u32, D, B>, D, B>;

fn geo_kd_tree(points: &[[f64; 2]], leaf: u16) -> KDTree<f64> {
    let mut builder = KDTreeBuilder::new_with_node_size(points.len() as u32, leaf);
    for &[x, y] in points {
        builder.add(x, y);
    }
    builder.finish()
}

pub fn size(rows: usize) {
    heading(
        &format!("Size, {rows} rows of two f64 keys"),
        &["Kind", "Bytes a row", "Times the keys", "At most"],
    );
    let points = points::uniform::<2>(rows, 1);
    for (kind, goal) in Kind::ALL
        .into_iter()
        .zip([Some(1.3), Some(4.0), None, None, None])
    {
        let bytes = points::build(kind, &points).size() as f64 / rows as f64;
        let verdict = |goal: f64| {
            format!(
                "{goal}x, {}",
                if bytes / 16.0 <= goal {
                    "met"
                } else {
                    "MISSED"
                }
            )
        };
        row(
            kind.name(),
            [
                format!("{bytes:.1}"),
                format!("{:.3}x", bytes / 16.0),
                goal.map(verdict).unwrap_or_default(),
            ],
        );
    }
}

pub fn build(rows: usize) {
    heading(
        &format!("KD-tree build, {rows} points"),
        &["Keys", "OrthoQL", "geo-index", "kiddo", "Ratio", "Goal"],
    );
    fn both<const D: usize>(points: &[[f64; D]], geo: Option<f64>) {
        let ours = best_of(3, || points::build(Kind::KdTree, points)).0;
        let kiddo = best_of(2, || {
            Kiddo::<D, 64>::new_from_slice_parallel(points).expect("kiddo builds")
        })
        .0;
        let cells = [time(ours), geo.map_or("2-D only".into(), time), time(kiddo)];
        row(
            D,
            cells
                .into_iter()
                .chain(against_goal(kiddo.min(geo.unwrap_or(kiddo)) / ours, 2.0)),
        );
    }
    let flat = points::uniform::<2>(rows, 1);
    both(&flat, Some(best_of(2, || geo_kd_tree(&flat, 64)).0));
    both(&points::uniform::<3>(rows, 1), None);
}

pub fn boxes(rows: usize) {
    let columns = [
        "Rows found",
        "OrthoQL",
        "geo-index",
        "rstar",
        "Ratio",
        "Goal",
    ];
    heading(&format!("Box search for row ids, {rows} points"), &columns);
    let points = points::uniform::<2>(rows, 1);
    let ours = points::build(Kind::KdTree, &points);
    let geo_kd_trees = [16, 64].map(|leaf| geo_kd_tree(&points, leaf));
    let mut builder = RTreeBuilder::new(rows as u32);
    for &[x, y] in &points {
        builder.add(x, y, x, y);
    }
    let geo_r_tree = builder.finish::<HilbertSort>();
    let rstar = rstar::RTree::bulk_load(
        points
            .iter()
            .zip(0u32..)
            .map(|(&at, id)| GeomWithData::new(at, id))
            .collect(),
    );
    for hits in [100, 1000, 10_000, 100_000] {
        let boxes: Vec<Corners<2>> = points::boxes(
            (2_000_000 / hits).max(200),
            points::side_for(hits, rows),
            hits as u64,
        );
        let mut found = Vec::new();
        let results = [
            points::report(&ours, &boxes),
            per_query(&boxes, |[low, high]| {
                sum(&geo_kd_trees[0].range(low[0], low[1], high[0], high[1]))
            }),
            per_query(&boxes, |[low, high]| {
                sum(&geo_kd_trees[1].range(low[0], low[1], high[0], high[1]))
            }),
            per_query(&boxes, |[low, high]| {
                sum(&geo_r_tree.search(low[0], low[1], high[0], high[1]))
            }),
            per_query(&boxes, |&[low, high]| {
                found.clear();
                let _ = rstar.locate_in_envelope_int(AABB::from_corners(low, high), |point| {
                    found.push(point.data);
                    ControlFlow::<()>::Continue(())
                });
                sum(&found)
            }),
        ];
        let times = agreed("boxes", results);
        let cells = [times[0], least(&times[1..4]), times[4]].map(time);
        row(
            hits,
            cells
                .into_iter()
                .chain(against_goal(least(&times[1..]) / times[0], 2.0)),
        );
    }
}

/// The `k` nearest by kiddo, one target at a time.
macro_rules! kiddo_nearest {
    ($tree:expr, $targets:expr, $k:expr) => {{
        let (mut scratch, k) = (
            $tree.create_scratch::<SquaredEuclidean<f64>>(),
            NonZero::new($k).expect("k is not 0"),
        );
        per_query($targets, |point| match $k {
            1 => $tree
                .query(point)
                .nearest_one::<SquaredEuclidean<f64>>()
                .with_scratch(&mut scratch)
                .execute()
                .item
                .into(),
            _ => {
                let found = $tree
                    .query(point)
                    .nearest_n::<SquaredEuclidean<f64>>(k)
                    .with_scratch(&mut scratch)
                    .execute();
                found.iter().map(|found| u64::from(found.item)).sum()
            }
        })
    }};
}

pub fn nearest(most_rows: usize) {
    heading(
        "Nearest points in 3-D, on one thread",
        &["Points", "Query", "OrthoQL", "kiddo", "Ratio", "Goal"],
    );
    for rows in [most_rows / 10, most_rows] {
        let points = points::uniform::<3>(rows, 1);
        let ours = points::build(Kind::KdTree, &points);
        let kiddo = ImmutableKdTree::new_from_slice_parallel(&points).expect("kiddo builds");
        let wider = Kiddo::<3, 64>::new_from_slice_parallel(&points).expect("kiddo builds");
        let print = |query: &str, times: Vec<f64>, goal: f64| {
            let cells = [query.into(), time(times[0]), time(least(&times[1..]))];
            row(
                rows,
                cells
                    .into_iter()
                    .chain(against_goal(least(&times[1..]) / times[0], goal)),
            );
        };
        let numbers = ours.order().expect("the tree is sound");
        for (k, goal) in [(1, 1.1), (10, 1.3)] {
            let times = median_of_rounds(|round| {
                let targets = &points::uniform::<3>(20_000, 100 * k as u64 + round);
                let results = [
                    points::nearest(&ours, &numbers, targets, k),
                    kiddo_nearest!(kiddo, targets, k),
                    kiddo_nearest!(wider, targets, k),
                ];
                agreed("nearest points", results)
            });
            print(&format!("{k} nearest"), times, goal);
        }
        let targets = points::uniform::<3>(rows / 10, 20);
        let (mut nearest, mut found) = (Nearest::new(), Neighbours::default());
        let batch = on_this_thread(|| {
            let target = |at: usize| points::target(&targets[at]);
            nearest
                .search_batch(&ours, targets.len(), target, &Wanted::new(1), &mut found)
                .expect("the tree is sound");
            (0..targets.len())
                .map(|at| u64::from(numbers[found.of(at)[0].1 as usize]))
                .sum()
        });
        let peer = on_this_thread(|| {
            let query = kiddo
                .query_batch(&targets)
                .with_executor(&Executor::serial());
            query
                .nearest_one::<SquaredEuclidean<f64>>()
                .execute()
                .iter()
                .map(|found| u64::from(found.item))
                .sum()
        });
        let times = agreed("a batch", [batch, peer])
            .iter()
            .map(|seconds| seconds / targets.len() as f64)
            .collect();
        print(
            &format!("1 nearest, in a batch of {}", targets.len()),
            times,
            1.0,
        );
    }
}
