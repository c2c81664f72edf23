//! Finding a file's format, and opening it with that format's reader.

use std::sync::Arc;

use orthoql_core::source::FileFormat;
use orthoql_core::{Context, Error, Result, Scalar, fail, geometry};
use orthoql_io::Object;

use crate::blocks::{self, BlockReader, Blocks, CachedBlocks};
use crate::identify::{format_by_name, is_parquet};
use crate::parquet::ParquetFile;
use crate::read::FileReader;
use crate::read::guard::guard;
use crate::read::page_cache::PageCache;
use crate::text::encoding;
use crate::{arrow as ipc, csv, geo, json};

/// The format of a file: Parquet if its content is, else by its extension, else by its content.
pub fn detect(object: &Arc<Object>) -> Result<FileFormat> {
    let path = object.path();
    match format_by_name(path) {
        Some(format) if format == FileFormat::Parquet || !is_parquet(object) => return Ok(format),
        _ => {}
    }
    let head = blocks::head(object)?;
    if head.starts_with(b"PAR1") || head.starts_with(b"PARE") {
        return Ok(FileFormat::Parquet);
    }
    if ipc::is_arrow(&head) {
        return Ok(FileFormat::Arrow);
    }
    let Some(text) = encoding::preview(&head) else {
        return Err(Error::file(
            path,
            "it is not a Parquet, CSV, JSON or Arrow file",
        ));
    };
    let text = text.trim_start();
    let objects = text
        .strip_prefix('[')
        .unwrap_or(text)
        .trim_start()
        .starts_with('{');
    Ok(if objects {
        FileFormat::JsonLines
    } else {
        FileFormat::Csv
    })
}

/// Opens a file for scans and fetches, which keep decoded pages in `cache`.
pub fn open(
    object: &Arc<Object>,
    format: FileFormat,
    options: &[(String, Scalar)],
    cache: Arc<PageCache>,
    context: &Context,
) -> Result<Arc<dyn FileReader>> {
    let path = object.path();
    if format != FileFormat::Parquet {
        // These formats' errors name the file themselves, so the guard is only for panics.
        let blocks = guard(path, || Ok(open_blocks(object, format, options, context)))??;
        let extensions = blocks.stored_schema();
        let file = BlockReader::new(object.clone(), blocks, cache);
        geometry::refuse_lookalikes(file.schema(), path)?;
        let declared = extensions.map(|fields| geo::of_arrow(&fields, file.schema()));
        return Ok(geo::with_geometries(
            Arc::new(file),
            declared.unwrap_or_default(),
            path,
        ));
    }
    if let Some((name, _)) = options.first() {
        fail!(
            Name,
            "unknown option \"{name}\" for Parquet; there are filename, file_row_number, hive_partitioning and union_by_name"
        );
    }
    let file = guard(path, || ParquetFile::open(object.clone(), cache))?;
    geometry::refuse_lookalikes(file.schema(), path)?;
    let declared = geo::of_parquet(&file);
    Ok(geo::with_geometries(Arc::new(file), declared, path))
}

/// Opens a CSV, JSON or Arrow file. This reads all of a text file once, to settle types and blocks.
pub fn open_blocks(
    object: &Arc<Object>,
    format: FileFormat,
    options: &[(String, Scalar)],
    context: &Context,
) -> Result<Box<dyn Blocks>> {
    let _span = tracing::debug_span!("open", path = ?object.path(), ?format).entered();
    let decoder = match format {
        FileFormat::Csv => csv::open(object, options, context)?,
        FileFormat::JsonLines => json::open(object, options, context)?,
        FileFormat::Arrow => ipc::open(object, options, context)?,
        FileFormat::Parquet => fail!(Internal, "Parquet files have a reader of their own"),
    };
    Ok(Box::new(CachedBlocks::new(decoder)))
}
