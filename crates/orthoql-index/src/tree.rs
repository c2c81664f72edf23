//! A tree of any kind, over its bytes.

use std::sync::Arc;

use crate::layout::{Array, Format, Layout};
use crate::node::TreeReader;
use crate::simd::dispatch;
use crate::{Buffer, Damaged, Hits, Instructions, Integers, Kind, Packed, Scale, Stripes};

/// More would push each other out of the cache before they are read.
const MOST_PREFETCHED_HITS: usize = 1 << 14;

/// An immutable index of points, cheap to clone.
#[derive(Clone, Debug)]
pub struct Tree {
    stored: Arc<Stored>,
    pub(crate) instructions: Instructions,
}

#[derive(Debug)]
// Threads that share it write to its count of references, so that gets a cache line of its own.
#[repr(align(64))]
struct Stored {
    head: Buffer,
    layout: Layout,
    arrays: Vec<Integers>,
}

impl Tree {
    /// Reads only the header. `head` must be aligned to 8 bytes, and is fastest aligned to 64. `next_array` gives the
    /// packed arrays in turn, if the tree has any.
    pub fn open(
        head: Buffer,
        mut next_array: impl FnMut() -> Result<Stripes, Damaged>,
    ) -> Result<Tree, Damaged> {
        let layout = Layout::read(head.view())?;
        if layout.size() != head.len() {
            return Err(Damaged("a tree has the wrong length"));
        }
        if layout.format != Format::Packed {
            return Ok(Tree::plain(head, layout, Instructions::default()));
        }
        let open = |array: &Array| Packed::open(next_array()?, array.len).map(Integers::Packed);
        let arrays = layout.arrays.iter().map(open).collect::<Result<_, _>>()?;
        Ok(Tree::new(head, layout, arrays, Instructions::default()))
    }

    pub(crate) fn plain(bytes: Buffer, layout: Layout, instructions: Instructions) -> Tree {
        let array = |&Array { at, len, width, .. }: &Array| Integers::Plain {
            width,
            buffer: bytes.part(at..at + len * width.bytes()),
        };
        let arrays = layout.arrays.iter().map(array).collect();
        Tree::new(bytes, layout, arrays, instructions)
    }

    pub(crate) fn new(
        head: Buffer,
        layout: Layout,
        arrays: Vec<Integers>,
        instructions: Instructions,
    ) -> Tree {
        Tree {
            stored: Arc::new(Stored {
                head,
                layout,
                arrays,
            }),
            instructions,
        }
    }

    /// The same tree, searched with other instructions than the fastest.
    pub fn with_instructions(self, instructions: Instructions) -> Tree {
        Tree {
            instructions,
            ..self
        }
    }

    /// The header, the nodes and all else but the packed arrays.
    pub fn head(&self) -> &Buffer {
        &self.stored.head
    }

    /// The packed arrays, in the order in which [`Tree::open`] asks for them, each with whether it is by position.
    pub fn packed_arrays(&self) -> impl Iterator<Item = (&Stripes, bool)> {
        let arrays = self.stored.arrays.iter().enumerate();
        arrays.filter_map(|(number, array)| {
            Some((array.as_packed()?.stripes(), number <= self.axes()))
        })
    }

    /// The bytes of the whole tree.
    pub fn size(&self) -> usize {
        let arrays = self.packed_arrays().map(|(stripes, _)| stripes.size());
        self.head().len() + arrays.sum::<usize>()
    }

    pub fn kind(&self) -> Kind {
        self.layout().kind
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.layout().len
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn axes(&self) -> usize {
        self.layout().axes.len()
    }

    /// The input row at each position. From stored bytes, check them against [`Tree::len`].
    pub fn rows(&self) -> &Integers {
        &self.stored.arrays[self.axes()]
    }

    /// The input rows at `hits`, in the order of [`Hits::iter`].
    pub fn rows_at(&self, hits: &Hits) -> Result<Vec<u64>, Damaged> {
        if hits.len() <= MOST_PREFETCHED_HITS {
            hits.prefetch(std::iter::once(self.rows()));
        }
        self.rows().at(hits)
    }

    pub fn keys(&self, axis: usize) -> &Integers {
        &self.stored.arrays[..self.axes()][axis]
    }

    /// The input rows in tree order.
    pub fn order(&self) -> Result<Vec<u32>, Damaged> {
        let (mut order, mut rows) = (Vec::with_capacity(self.len()), [0; 512]);
        while order.len() < self.len() {
            let rows = &mut rows[..(self.len() - order.len()).min(512)];
            self.rows().copy_from(order.len(), rows)?;
            order.extend(rows.iter().map(|&row| row as u32));
        }
        Ok(order)
    }

    /// Which of the `count` keys on `axis` from the position `start` on, at most 64, lie within `bounds`.
    pub fn keys_within(
        &self,
        axis: usize,
        start: u32,
        count: usize,
        bounds: (u64, u64),
    ) -> Result<u64, Damaged> {
        dispatch!(self.instructions, simd => self.keys(axis).within(simd, start as usize, count, bounds))
    }

    pub fn scale(&self, axis: usize) -> Scale {
        self.layout().axes[axis].scale
    }

    /// The key that stands for NULL.
    pub fn null(&self, axis: usize) -> Option<u64> {
        self.layout().axes[axis].null
    }

    /// Each axis's least and greatest key; zeros in an empty tree.
    pub fn bounds(&self) -> &[(u64, u64)] {
        &self.layout().bounds
    }

    #[inline]
    pub(crate) fn layout(&self) -> &Layout {
        &self.stored.layout
    }

    #[inline]
    pub(crate) fn reader(&self) -> TreeReader<'_> {
        TreeReader {
            view: self.stored.head.view(),
            arrays: &self.stored.arrays,
            layout: self.layout(),
        }
    }
}
