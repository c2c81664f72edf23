//! Writes the Avro files of an Iceberg table, with a schema that follows from their first value.

use serde_json::{Value as Json, json};

const SYNC: [u8; 16] = [0xab; 16];

/// One block of `values`, which are records of one shape. A field that is called `value` holds bytes.
pub fn file(values: &[Json]) -> Vec<u8> {
    let mut block = Vec::new();
    values.iter().for_each(|value| put_value(&mut block, value));
    let mut out = b"Obj\x01".to_vec();
    put_long(&mut out, 1);
    put_text(&mut out, "avro.schema");
    put_text(&mut out, &schema("entry", &values[0]).to_string());
    put_long(&mut out, 0);
    out.extend(SYNC);
    put_long(&mut out, values.len() as i64);
    put_long(&mut out, block.len() as i64);
    [&out[..], &block, &SYNC].concat()
}

fn schema(name: &str, value: &Json) -> Json {
    let field = |(name, value): (&String, &Json)| json!({"name": name, "type": ["null", schema(name, value)]});
    match value {
        Json::Object(fields) => {
            json!({"type": "record", "name": name, "fields": fields.iter().map(field).collect::<Json>()})
        }
        Json::Array(items) => json!({"type": "array", "items": schema(name, &items[0])}),
        Json::String(_) if name == "value" => json!("bytes"),
        Json::String(_) => json!("string"),
        _ => json!("long"),
    }
}

fn put_value(out: &mut Vec<u8>, value: &Json) {
    match value {
        Json::Object(fields) => {
            for field in fields.values() {
                // The position of the field's type in its union with NULL.
                put_long(out, 1);
                put_value(out, field);
            }
        }
        Json::Array(items) => {
            put_long(out, items.len() as i64);
            items.iter().for_each(|item| put_value(out, item));
            put_long(out, 0);
        }
        Json::String(text) => put_text(out, text),
        number => put_long(out, number.as_i64().unwrap()),
    }
}

fn put_long(out: &mut Vec<u8>, number: i64) {
    let mut zigzag = ((number << 1) ^ (number >> 63)) as u64;
    while zigzag >= 0x80 {
        out.push(zigzag as u8 | 0x80);
        zigzag >>= 7;
    }
    out.push(zigzag as u8);
}

fn put_text(out: &mut Vec<u8>, text: &str) {
    put_long(out, text.len() as i64);
    out.extend(text.bytes());
}
