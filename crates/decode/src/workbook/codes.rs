//! Numbers that a format such as `00000` shows as codes, with their leading zeros.
//!
//! calamine gives number formats for `.xlsx` alone, so those of `.xls` and `.ods` are looked up here.

use std::collections::HashMap;
use std::io::BufRead;
use std::sync::Arc;

use quick_xml::events::{BytesStart, Event};

use super::book::Place;

/// The cells of one sheet that have a [`pattern`].
pub(super) type Codes = HashMap<Place, Arc<str>>;

/// No more cells than a full column of them are noted for one repeated cell.
const MAX_REPEATS: u32 = 1 << 20;

/// The zeros and separators of a number format that has nothing else, such as `000-00-0000` or `0#" "##" "##`.
pub(super) fn pattern(format: &str) -> Option<Arc<str>> {
    let pattern = format.replace(['\\', '"'], "").replace('#', "0");
    let is_code = format.starts_with('0')
        && pattern.starts_with("00")
        && pattern.bytes().all(|sign| b"0- ".contains(&sign));
    is_code.then(|| pattern.into())
}

/// `None` unless `number` is digits alone.
pub(super) fn fill(pattern: &str, number: &str) -> Option<String> {
    if !pattern.contains('0') {
        return Some(pattern.into());
    }
    let mut digits = number
        .bytes()
        .all(|sign| sign.is_ascii_digit())
        .then(|| number.chars().rev())?;
    let place = |sign| {
        if sign == '0' {
            digits.next().unwrap_or('0')
        } else {
            sign
        }
    };
    let mut reversed: Vec<char> = pattern.chars().rev().map(place).collect();
    reversed.extend(digits);
    Some(reversed.iter().rev().collect())
}

/// From the `Workbook` stream, whose records are in [MS-XLS] section 2.4.
pub(super) fn in_xls(stream: &[u8]) -> Vec<Codes> {
    const FORMAT: u16 = 0x041e;
    const XF: u16 = 0x00e0;
    const BOUND_SHEET: u16 = 0x0085;
    const NUMBER: u16 = 0x0203;
    const RK: u16 = 0x027e;
    const FORMULA: u16 = 0x0006;
    const MUL_RK: u16 = 0x00bd;

    let (mut formats, mut styles, mut starts) = (HashMap::new(), Vec::new(), Vec::new());
    for (kind, data) in records(stream) {
        match (kind, data) {
            (FORMAT, [low, high, _, _, _, text @ ..]) => {
                // Its characters have one byte or two, and those of a pattern are ASCII.
                let text = String::from_utf8_lossy(text).replace('\0', "");
                formats.insert([*low, *high], pattern(&text));
            }
            (XF, [_, _, low, high, ..]) => {
                styles.push(formats.get(&[*low, *high]).cloned().flatten())
            }
            (BOUND_SHEET, [a, b, c, d, ..]) => {
                starts.push(u32::from_le_bytes([*a, *b, *c, *d]) as usize)
            }
            _ => {}
        }
    }
    let sheet = |start: usize| {
        let mut codes = Codes::new();
        for (kind, data) in records(stream.get(start..).unwrap_or_default()) {
            let [a, b, c, d, cells @ ..] = data else {
                continue;
            };
            let count = match kind {
                NUMBER | RK | FORMULA => 1,
                MUL_RK => usize::MAX,
                _ => continue,
            };
            let [row, first] =
                [[*a, *b], [*c, *d]].map(|bytes| u32::from(u16::from_le_bytes(bytes)));
            for (column, [low, high, ..]) in (first..).zip(cells.as_chunks::<6>().0).take(count) {
                if let Some(Some(pattern)) =
                    styles.get(usize::from(u16::from_le_bytes([*low, *high])))
                {
                    codes.insert((row, column), Arc::clone(pattern));
                }
            }
        }
        codes
    };
    starts.into_iter().map(sheet).collect()
}

/// Each record's type and data, up to the one that ends the workbook's own or a sheet's.
fn records(mut stream: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    const END: u16 = 0x000a;
    let all = std::iter::from_fn(move || {
        let ([a, b, c, d], rest) = stream.split_first_chunk()?;
        let (data, rest) = rest.split_at_checked(u16::from_le_bytes([*c, *d]).into())?;
        stream = rest;
        Some((u16::from_le_bytes([*a, *b]), data))
    });
    all.take_while(|(kind, _)| *kind != END)
}

/// From `content.xml`, where each number comes with the text that it shows.
pub(super) fn in_ods(content: impl BufRead) -> Option<Vec<Codes>> {
    let repeats = |element: &BytesStart, name: &str| {
        let count = element.try_get_attribute(name).ok().flatten();
        count
            .and_then(|count| count.value.parse().ok())
            .unwrap_or(1_u32)
    };
    let mut reader = quick_xml::Reader::from_reader(content);
    reader.config_mut().expand_empty_elements = true;
    let (mut sheets, mut buffer) = (Vec::<Codes>::new(), Vec::new());
    let (mut rows, mut columns, mut is_number) = (0..0_u32, 0..0_u32, false);
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).ok()? {
            Event::Start(element) => match element.name().as_ref() {
                "table:table" => {
                    sheets.push(Codes::new());
                    rows = 0..0;
                }
                "table:table-row" => {
                    rows = rows.end
                        ..rows
                            .end
                            .saturating_add(repeats(&element, "table:number-rows-repeated"));
                    columns = 0..0;
                }
                "table:table-cell" | "table:covered-table-cell" => {
                    columns = columns.end
                        ..columns
                            .end
                            .saturating_add(repeats(&element, "table:number-columns-repeated"));
                    is_number = matches!(element.try_get_attribute("office:value"), Ok(Some(_)));
                }
                _ => {}
            },
            Event::Text(shown) if is_number => {
                let shown = shown.xml10_content();
                let format = shown.replace(|sign: char| sign.is_ascii_digit(), "0");
                let pattern = match shown.as_ref() {
                    // LibreOffice keeps the truth values of other programs as numbers that are shown so.
                    "TRUE" | "FALSE" => Some(shown.to_lowercase().into()),
                    _ if shown.starts_with('0') || shown.contains('-') => pattern(&format),
                    _ => None,
                };
                if let Some(pattern) = pattern {
                    let places = rows
                        .clone()
                        .flat_map(|row| columns.clone().map(move |column| (row, column)));
                    let codes = places
                        .take(MAX_REPEATS as usize)
                        .map(|place| (place, Arc::clone(&pattern)));
                    sheets.last_mut()?.extend(codes);
                }
            }
            Event::Eof => return Some(sheets),
            _ => {}
        }
    }
}
