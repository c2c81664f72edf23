//! Building a tree: each kind divides the rows in its own way, and all write the same nodes.

mod kd;
mod nodes;
mod rows;
mod select;

use crate::layout::{Layout, MAX_LEAF};
use crate::{BufferMut, BuildError, Instructions, Keys, Kind, MAX_ROWS, Scale, Tree, Width};

use nodes::Builder;
use rows::{Column, Rows};

/// Fewer rows than this are not worth another thread.
const PARALLEL_ROWS: usize = 1 << 15;

/// One key of every row.
#[derive(Clone, Debug)]
pub struct Axis {
    pub keys: Keys,
    pub scale: Scale,
    /// The key that stands for NULL, which must be greater than all others.
    pub null: Option<u64>,
}

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// The most rows in a leaf, 1 to 64. By default, what is fastest.
    pub leaf_size: Option<usize>,
    /// Asked now and then, from any thread; `true` ends the build.
    pub stop: Option<&'a (dyn Fn() -> bool + Sync)>,
    pub instructions: Instructions,
}

impl Options<'_> {
    fn check_stop(&self) -> Result<(), BuildError> {
        if self.stop.is_some_and(|stop| stop()) { Err(BuildError::Stopped) } else { Ok(()) }
    }
}

/// The layout with as many nodes as the tree could need.
fn roomy_layout(kind: Kind, rows: usize, widths: &[Width], leaf_size: Option<usize>) -> Layout {
    let leaf = leaf_size.unwrap_or(MAX_LEAF).clamp(1, MAX_LEAF);
    let mut layout = Layout::new(kind, rows, leaf, widths);
    layout.node_count = kd::node_count(rows, leaf).max(rows.min(1));
    layout
}

/// The bytes of a tree with default options: exact for a KD-tree or a range tree, and an upper bound for the rest.
pub fn size_of(kind: Kind, rows: usize, widths: &[Width]) -> usize {
    roomy_layout(kind, rows, widths, None).size()
}

/// The most memory that a build with default options holds at once, its input and its result included.
pub fn peak_memory(kind: Kind, rows: usize, widths: &[Width]) -> usize {
    let layout = roomy_layout(kind, rows, widths, None);
    let input = rows * (widths.iter().map(|width| width.bytes()).sum::<usize>() + 4);
    layout.size() + input + rows / 4 + 3 * (layout.size() - layout.nodes)
}

impl Tree {
    /// Large builds run on the current rayon pool. The same input gives the same bytes on any number of threads.
    pub fn build(kind: Kind, mut axes: Vec<Axis>, options: &Options<'_>) -> Result<Tree, BuildError> {
        if !kind.key_counts().contains(&axes.len()) {
            return Err(BuildError::KeyCount { kind, keys: axes.len() });
        }
        let len = axes[0].keys.len();
        if axes.iter().any(|axis| axis.keys.len() != len) {
            return Err(BuildError::UnevenKeys);
        }
        if len > MAX_ROWS {
            return Err(BuildError::TooManyRows(len));
        }
        options.check_stop()?;
        let widths: Vec<Width> = axes.iter().map(|axis| axis.keys.width()).collect();
        let mut layout = roomy_layout(kind, len, &widths, options.leaf_size);
        for (stored, axis) in layout.axes.iter_mut().zip(&axes) {
            (stored.scale, stored.null) = (axis.scale, axis.null);
        }
        let mut bytes = BufferMut::zeroed(layout.size())?;
        if len > 0 {
            let mut numbers = BufferMut::zeroed(4 * len)?;
            numbers.typed::<u32>().iter_mut().zip(0..).for_each(|(slot, row)| *slot = row);
            let rows = input_rows(&layout, &mut axes, numbers.as_mut(), bytes.as_mut());
            let (bounds, nodes) =
                Builder { options, layout: &layout }.root(rows, nodes::Plan::Kd(kd::Shares::WHOLE))?;
            let nodes: &[u8] = bytemuck::cast_slice(&nodes);
            bytes.as_mut()[layout.nodes..][..nodes.len()].copy_from_slice(nodes);
            layout.node_count = nodes.len() / layout.node_size();
            bounds.into_iter().enumerate().for_each(|(axis, bounds)| layout.set_bounds(axis, bounds));
        }
        drop(axes);
        layout.write(bytes.as_mut());
        Ok(Tree::new(bytes.freeze().part(0..layout.size()), layout, options.instructions))
    }
}

/// Pairs each input array with its place in the tree.
fn input_rows<'a>(layout: &Layout, axes: &'a mut [Axis], numbers: &'a mut [u8], bytes: &'a mut [u8]) -> Rows<'a> {
    let mut rest = &mut bytes[layout.axes[0].keys..];
    let inputs = axes.iter_mut().map(|axis| (axis.keys.width(), axis.keys.bytes_mut()));
    let columns = inputs.chain([(Width::U32, numbers)]).map(|(width, here)| {
        let (there, after) = std::mem::take(&mut rest).split_at_mut(here.len().next_multiple_of(64));
        rest = after;
        Column { width, there: &mut there[..here.len()], here }
    });
    Rows::new(columns.collect(), layout.len)
}
