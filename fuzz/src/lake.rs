//! A small Delta table and a small Iceberg table, of whose logs any one part can be replaced.

use std::sync::LazyLock;

use orthoql_formats::compression::crc32;
use serde_json::{Value as Json, json};

use crate::{MemoryStore, avro, written};

pub const ROOT: &str = "/table";

/// What lies within JSON strings or behind a checksum is a part of its own, since few edits would reach it whole.
#[derive(Clone, Copy)]
pub enum LogPart {
    DeltaCommit,
    DeltaSchema,
    DeltaStatistics,
    DeltaCheckpoint,
    DeletionVector,
    IcebergMetadata,
    IcebergManifestList,
    IcebergManifest,
}

use LogPart::*;

static DATA: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let rows = "SELECT range AS id, 'n' || range AS name, {'x': range / 2, 'at': TIMESTAMP '2024-02-29 10:00:00'} AS place,
                       [range::DECIMAL(9, 2)] AS prices FROM range(20)";
    written(rows, "FORMAT parquet, COMPRESSION uncompressed")
});

static POSITIONS: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let rows = "SELECT 'file:/old/a' AS file_path, range AS pos FROM range(3)";
    written(rows, "FORMAT parquet, COMPRESSION uncompressed")
});

static SOUND: LazyLock<[Vec<u8>; 8]> = LazyLock::new(|| LogPart::ALL.map(LogPart::write));

impl LogPart {
    pub const ALL: [LogPart; 8] = [
        DeltaCommit,
        DeltaSchema,
        DeltaStatistics,
        DeltaCheckpoint,
        DeletionVector,
        IcebergMetadata,
        IcebergManifestList,
        IcebergManifest,
    ];

    /// The bytes with which its table can be read.
    pub fn sound(self) -> &'static [u8] {
        &SOUND[self as usize]
    }

    /// Its table, with `bytes` in its place.
    pub fn table_with(self, bytes: &[u8]) -> MemoryStore {
        let part = |other: LogPart| match other as usize == self as usize {
            true => bytes,
            false => other.sound(),
        };
        let vector = part(DeletionVector);
        let (length, checksum) = (vector.len() as u32, crc32(vector));
        let framed = [
            &[1][..],
            &length.to_be_bytes(),
            vector,
            &checksum.to_be_bytes(),
        ];
        let store = MemoryStore::default()
            .with("/table/a", &*DATA)
            .with("/table/b", &*DATA)
            .with("/table/vector", framed.concat());
        let log = "/table/_delta_log/00000000000000000000";
        match self {
            DeltaCommit => store.with(&format!("{log}.json"), bytes),
            DeltaCheckpoint => store.with(&format!("{log}.checkpoint.parquet"), bytes),
            DeltaSchema | DeltaStatistics | DeletionVector => {
                let commit = delta_commit(part(DeltaSchema), part(DeltaStatistics), length);
                store.with(&format!("{log}.json"), commit)
            }
            IcebergMetadata | IcebergManifestList | IcebergManifest => store
                .with("/table/positions", &*POSITIONS)
                .with("/table/metadata/v1.metadata.json", part(IcebergMetadata))
                .with("/table/metadata/list", part(IcebergManifestList))
                .with("/table/metadata/manifest", part(IcebergManifest)),
        }
    }

    fn write(self) -> Vec<u8> {
        match self {
            DeltaCommit => {
                let length = DeletionVector.write().len() as u32;
                delta_commit(&DeltaSchema.write(), &DeltaStatistics.write(), length).into()
            }
            DeltaSchema => delta_schema().to_string().into(),
            DeltaStatistics => {
                let ends = |id: i64| json!({"id": id, "name": format!("n{id}"), "place": {"x": id as f64 / 2.0, "at": "2024-02-29T10:00:00Z"}});
                let statistics = json!({"numRecords": 20, "minValues": ends(0), "maxValues": ends(99), "nullCount": {"id": 0}});
                statistics.to_string().into()
            }
            DeltaCheckpoint => {
                let commit = tempfile::NamedTempFile::new().unwrap();
                std::fs::write(&commit, DeltaCommit.write()).unwrap();
                let actions = format!("FROM read_json('{}')", commit.path().display());
                written(&actions, "FORMAT parquet, COMPRESSION uncompressed")
            }
            DeletionVector => {
                // One bitmap of one container, which holds one run of the rows 4 to 6.
                let words = [1_681_511_377u32, 1, 0, 0, 12347].map(u32::to_le_bytes);
                let container = [0u16, 2, 1, 4, 2].map(u16::to_le_bytes);
                [words.as_flattened(), &[1], container.as_flattened()].concat()
            }
            IcebergMetadata => iceberg_metadata().to_string().into(),
            IcebergManifestList => avro::file(&[json!({
                "manifest_path": "file:/old/metadata/manifest", "partition_spec_id": 0, "sequence_number": 1,
                "added_snapshot_id": 1, "added_files_count": 5, "existing_files_count": 0,
            })]),
            IcebergManifest => avro::file(&[
                iceberg_entry("a", 0, "PARQUET", 20, 1),
                iceberg_entry("b", 0, "PARQUET", 20, 2),
                iceberg_entry("positions", 1, "PARQUET", 3, 2),
                iceberg_entry("vector", 1, "PUFFIN", 3, 2),
                iceberg_entry("b", 2, "PARQUET", 20, 2),
            ]),
        }
    }
}

fn delta_schema() -> Json {
    let field = |name: &str, ty: Json| json!({"name": name, "type": ty, "metadata": {"delta.columnMapping.physicalName": name}});
    let place = [field("x", json!("double")), field("at", json!("timestamp"))];
    let tags = json!({"type": "map", "keyType": "string", "valueType": "binary"});
    json!({"type": "struct", "fields": [
        field("id", json!("long")),
        field("name", json!("string")),
        field("place", json!({"type": "struct", "fields": place})),
        field("prices", json!({"type": "array", "elementType": "decimal(9,2)"})),
        field("tags", tags),
        field("day", json!("date")),
    ]})
}

fn delta_commit(schema: &[u8], statistics: &[u8], vector_bytes: u32) -> String {
    let [schema, statistics] = [schema, statistics].map(String::from_utf8_lossy);
    let vector = json!({"storageType": "p", "pathOrInlineDv": "vector", "offset": 1, "sizeInBytes": vector_bytes});
    let actions = [
        json!({"protocol": {"minReaderVersion": 3, "readerFeatures": ["columnMapping", "deletionVectors"]}}),
        json!({"metaData": {
            "id": "t", "format": {"provider": "parquet"}, "schemaString": schema,
            "partitionColumns": ["day"], "configuration": {"delta.columnMapping.mode": "name"},
        }}),
        json!({"add": {"path": "b", "size": 1, "partitionValues": {"day": ""}}}),
        json!({"remove": {"path": "b"}}),
        json!({"add": {
            "path": "a", "size": DATA.len(), "modificationTime": 1, "partitionValues": {"day": "2024-02-29"},
            "stats": statistics, "deletionVector": vector,
        }}),
    ];
    actions.map(|action| format!("{action}\n")).concat()
}

fn iceberg_metadata() -> Json {
    let field = |id: i32, name: &str, ty: Json| json!({"id": id, "name": name, "type": ty});
    let place = json!({"type": "struct", "fields": [field(5, "x", json!("double"))]});
    let prices = json!({"type": "list", "element-id": 7, "element": "decimal(9,2)"});
    let mapping = json!([
        {"field-id": 1, "names": ["id"]},
        {"field-id": 3, "names": ["place"], "fields": [{"field-id": 5, "names": ["x"]}]},
        {"field-id": 6, "names": ["prices"]},
    ]);
    json!({
        "format-version": 3, "table-uuid": "t", "location": "file:/old", "current-schema-id": 0,
        "schemas": [{"schema-id": 0, "fields": [
            field(1, "id", json!("long")), field(2, "day", json!("date")), field(3, "place", place),
            field(6, "prices", prices), {"id": 4, "name": "tag", "type": "binary", "initial-default": "0a"},
        ]}],
        "partition-specs": [{"spec-id": 0, "fields": [{"source-id": 2, "transform": "identity"}]}],
        "properties": {"schema.name-mapping.default": mapping.to_string()},
        "current-snapshot-id": 1, "snapshots": [{"snapshot-id": 1, "manifest-list": "file:/old/metadata/list"}],
    })
}

fn iceberg_entry(name: &str, content: i32, format: &str, rows: u64, sequence: i64) -> Json {
    let bounds = |value: &str| json!([{"key": 1, "value": value}]);
    let deleted_from = ["file:/old/a", "file:/old/b"][usize::from(format == "PUFFIN")];
    json!({"status": 1, "sequence_number": sequence, "data_file": {
        "content": content, "file_path": format!("file:/old/{name}"), "file_format": format,
        "partition": {"day": 19782}, "record_count": rows, "equality_ids": [1],
        "lower_bounds": bounds("\0\0\0\0"), "upper_bounds": bounds("\x13\0\0\0"),
        "referenced_data_file": deleted_from,
        "content_offset": 1, "content_size_in_bytes": DeletionVector.write().len() + 8,
    }})
}
