//! Immutable bytes, in memory or mapped from a file, read as typed slices.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use bytes::Bytes;
use memmap2::MmapMut;

use crate::checksum::{Checks, Loader};
use crate::{BuildError, Damaged, simd};

pub(crate) const OUT_OF_RANGE: Damaged = Damaged("an offset is out of range");
const HUGE_PAGE: usize = 2 << 20;

/// Shared bytes, cheap to clone and to slice.
#[derive(Clone)]
pub struct Buffer {
    bytes: Bytes,
    /// The checksums, and where this buffer starts in the bytes that they cover.
    checks: Option<(Arc<Checks>, usize)>,
}

impl Buffer {
    /// Bytes that someone else owns, such as a mapping. Typed reads need them aligned.
    pub fn shared(owner: Arc<dyn AsRef<[u8]> + Send + Sync>) -> Buffer {
        struct Shared(Arc<dyn AsRef<[u8]> + Send + Sync>);
        impl AsRef<[u8]> for Shared {
            fn as_ref(&self) -> &[u8] {
                (*self.0).as_ref()
            }
        }
        Buffer {
            bytes: Bytes::from_owner(Shared(owner)),
            checks: None,
        }
    }

    /// Bytes of which each block is loaded on first use.
    pub fn on_demand(loader: Arc<dyn Loader>) -> Buffer {
        Buffer {
            checks: Some((Arc::new(Checks::loading(loader.clone())), 0)),
            ..Buffer::shared(loader)
        }
    }

    pub fn is_on_demand(&self) -> bool {
        self.checks
            .as_ref()
            .is_some_and(|(checks, _)| checks.is_on_demand())
    }

    /// Says that these ranges of bytes will be read, so that those that are loaded on demand come together.
    pub fn expect(&self, ranges: &[Range<usize>]) {
        if let Some((checks, start)) = &self.checks {
            let ranges = ranges
                .iter()
                .map(|range| range.start..range.end.min(self.len()));
            checks.expect(
                ranges
                    .filter(|range| !range.is_empty())
                    .map(|range| start + range.start..start + range.end),
            );
        }
    }

    /// An aligned copy of `values`.
    pub fn copy_of<T: Pod>(values: &[T]) -> Result<Buffer, BuildError> {
        let mut buffer = BufferMut::zeroed(size_of_val(values))?;
        buffer
            .as_mut()
            .copy_from_slice(bytemuck::cast_slice(values));
        Ok(buffer.freeze())
    }

    /// The same bytes, with each block verified on first use. `sums` holds their [`checksums`](crate::checksums).
    pub fn checked(self, sums: Buffer, salt: u64) -> Result<Buffer, Damaged> {
        let checks = Checks::new(self.clone(), sums, salt)?;
        Ok(Buffer {
            checks: Some((Arc::new(checks), 0)),
            ..self
        })
    }

    /// The length in bytes.
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// A range of the bytes, under the same checksums. Reads nothing.
    pub fn slice(&self, bytes: Range<usize>) -> Result<Buffer, Damaged> {
        if bytes.start > bytes.end || bytes.end > self.len() {
            return Err(OUT_OF_RANGE);
        }
        Ok(self.part(bytes))
    }

    pub(crate) fn part(&self, bytes: Range<usize>) -> Buffer {
        Buffer {
            bytes: self.bytes.slice(bytes.clone()),
            checks: self
                .checks
                .as_ref()
                .map(|(checks, start)| (checks.clone(), start + bytes.start)),
        }
    }

    /// A range of the buffer as an array of `T`; the range counts elements.
    #[inline]
    pub fn get<T: Pod>(&self, range: Range<usize>) -> Result<&[T], Damaged> {
        if range.start > range.end || range.end > self.len() / size_of::<T>() {
            return Err(OUT_OF_RANGE);
        }
        self.view().get(range.start * size_of::<T>(), range.len())
    }

    /// Starts loading a few bytes into the cache. Any range is harmless.
    #[inline]
    pub fn prefetch(&self, bytes: Range<usize>) {
        self.view().prefetch(bytes.start, bytes.len());
    }

    /// Passes each of some ranges of bytes to `take`, in turn.
    #[inline]
    pub fn gather_bytes(
        &self,
        ranges: &[Range<usize>],
        mut take: impl FnMut(&[u8]),
    ) -> Result<(), Damaged> {
        let view = self.view();
        ranges
            .iter()
            .for_each(|range| view.prefetch(range.start, 1));
        ranges
            .iter()
            .try_for_each(|range| view.get(range.start, range.len()).map(&mut take))
    }

    #[inline(always)]
    pub(crate) fn view(&self) -> View<'_> {
        View {
            bytes: &self.bytes,
            checks: self.checks.as_ref().map(|(checks, _)| &**checks),
            start: self.checks.as_ref().map_or(0, |(_, start)| *start),
        }
    }
}

impl fmt::Debug for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Buffer({} bytes)", self.len())
    }
}

/// A borrowed [`Buffer`], whose reads count bytes.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    bytes: &'a [u8],
    checks: Option<&'a Checks>,
    start: usize,
}

impl<'a> View<'a> {
    /// `count` elements from the byte `at`.
    #[inline(always)]
    pub fn get<T: Pod>(self, at: usize, count: usize) -> Result<&'a [T], Damaged> {
        let end = at.wrapping_add(count * size_of::<T>());
        let bytes = self.bytes.get(at..end).ok_or(OUT_OF_RANGE)?;
        if let Some(checks) = self.checks {
            checks.verify(self.start + at..self.start + end)?;
        }
        if bytes.is_empty() {
            return Ok(&[]);
        }
        bytemuck::try_cast_slice(bytes).map_err(|_| Damaged("an array is misaligned"))
    }

    /// `N` bytes from `at`, of which only the first `used` are checked. The rest must not affect the result.
    #[inline(always)]
    pub fn window<const N: usize>(self, at: usize, used: usize) -> Result<&'a [u8; N], Damaged> {
        let bytes = self.peek(at).ok_or(OUT_OF_RANGE)?;
        if let Some(checks) = self.checks {
            checks.verify(self.start + at..self.start + at + used.min(N))?;
        }
        Ok(bytes)
    }

    /// `N` bytes from `at` without a check, to find out what to prefetch.
    #[inline(always)]
    pub fn peek<const N: usize>(self, at: usize) -> Option<&'a [u8; N]> {
        self.bytes.get(at..)?.first_chunk()
    }

    /// Starts loading `len` bytes from `at` into the cache. Any range is harmless.
    #[inline(always)]
    pub fn prefetch(self, at: usize, len: usize) {
        let first = self.bytes.as_ptr().wrapping_add(at);
        if len <= 1 {
            return simd::prefetch(first);
        }
        // Four lines at a time, so that the number of rounds hardly depends on the alignment and can be predicted.
        let mut done = 0;
        loop {
            for line in 0..4 {
                simd::prefetch(first.wrapping_add((done + 64 * line).min(len - 1)));
            }
            done += 4 * 64;
            if done - 64 >= len - 1 {
                break;
            }
        }
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u8; 64]);

enum Memory {
    Heap(Box<[CacheLine]>),
    Mapped(MmapMut),
}

/// Zeroed, 64-byte aligned bytes to fill and then [`freeze`](Self::freeze).
pub struct BufferMut {
    memory: Memory,
    len: usize,
}

impl BufferMut {
    pub fn zeroed(len: usize) -> Result<BufferMut, BuildError> {
        let memory = if len < HUGE_PAGE {
            Memory::Heap(bytemuck::zeroed_slice_box(len.div_ceil(64)))
        } else {
            // Linux aligns a mapping to huge pages only when its length is a multiple of them.
            let rounded = len.checked_next_multiple_of(HUGE_PAGE).unwrap_or(len);
            let map = MmapMut::map_anon(rounded).map_err(|_| BuildError::OutOfMemory(len))?;
            // Advice only: without huge pages the buffer is slower and no less right.
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
            Memory::Mapped(map)
        };
        Ok(BufferMut { memory, len })
    }

    /// The bytes as an array of `T`, without any that are left over.
    pub fn typed<T: Pod>(&mut self) -> &mut [T] {
        let len = self.len - self.len % size_of::<T>();
        bytemuck::cast_slice_mut(&mut self.as_mut()[..len])
    }

    pub fn freeze(self) -> Buffer {
        Buffer {
            bytes: Bytes::from_owner(self),
            checks: None,
        }
    }
}

impl AsRef<[u8]> for BufferMut {
    fn as_ref(&self) -> &[u8] {
        match &self.memory {
            Memory::Heap(lines) => &bytemuck::cast_slice(lines)[..self.len],
            Memory::Mapped(map) => &map[..self.len],
        }
    }
}

impl AsMut<[u8]> for BufferMut {
    fn as_mut(&mut self) -> &mut [u8] {
        match &mut self.memory {
            Memory::Heap(lines) => &mut bytemuck::cast_slice_mut(lines)[..self.len],
            Memory::Mapped(map) => &mut map[..self.len],
        }
    }
}
