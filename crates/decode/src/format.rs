//! Which reader a file goes to, and the files that are no table at all.

use crate::Error;
use crate::unpack::Package;

const WORKBOOK_EXTENSIONS: [&str; 5] = ["xlsx", "xlsm", "xlsb", "xls", "ods"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Delimited,
    Json,
    JsonLines,
    GeoJson,
    Parquet,
    Workbook,
}

impl Format {
    /// A workbook goes by its first bytes, since many an export named `.xls` is plain text.
    pub(crate) fn of(package: &Package, file_name: &str) -> Result<Self, Error> {
        let name = package.member().map_or(file_name, |member| &member.name);
        let may_be_workbook = package.compression().is_none()
            || WORKBOOK_EXTENSIONS.contains(&extension(name).as_str());
        let mut head = Vec::new();
        if may_be_workbook {
            package.content()?.append(&mut head, 4)?;
        }
        Ok(match head[..] {
            [0xd0, 0xcf, 0x11, 0xe0] | [b'P', b'K', 3, 4] => Self::Workbook,
            _ => Self::by_name(name),
        })
    }

    fn by_name(file_name: &str) -> Self {
        match extension(file_name).as_str() {
            "json" => Self::Json,
            "jsonl" | "ndjson" => Self::JsonLines,
            "geojson" => Self::GeoJson,
            "parquet" | "pq" => Self::Parquet,
            _ => Self::Delimited,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Delimited => "csv",
            Self::Json => "json",
            Self::JsonLines => "jsonl",
            Self::GeoJson => "geojson",
            Self::Parquet => "parquet",
            Self::Workbook => "workbook",
        }
    }
}

/// The last extension that is not a compressor's, in lower case.
pub(crate) fn extension(file_name: &str) -> String {
    let name = file_name.to_ascii_lowercase();
    let mut extensions = name.rsplit('.').take(name.matches('.').count());
    let found = extensions.find(|part| !["gz", "gzip", "zst", "zstd", "zip"].contains(part));
    found.unwrap_or_default().to_owned()
}

pub(crate) fn is_data_extension(extension: &str) -> bool {
    ["csv", "tsv", "tab", "psv", "txt", "dat"].contains(&extension)
        || WORKBOOK_EXTENSIONS.contains(&extension)
        || Format::by_name(&format!(".{extension}")) != Format::Delimited
}

/// Refuses content whose first bytes show it to be something other than text.
pub(crate) fn check_signature(head: &[u8]) -> Result<(), Error> {
    let what = match head {
        [b'%', b'P', b'D', b'F', b'-', ..] => "a PDF document; export the table as CSV",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an office document inside an archive; unpack it",
        [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, 0xff, ..] => "an image",
        [b'P', b'A', b'R', b'1', 0x15, ..] => "Parquet; end its name in .parquet",
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..]
        | [0xfd, b'7', b'z', b'X', b'Z', ..]
        | [b'7', b'z', 0xbc, 0xaf, ..]
        | [b'R', b'a', b'r', b'!', 0x1a, ..] => {
            "packed with bzip2, xz, 7-Zip or RAR; use gzip, zstd or zip"
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [b'P', b'K', 3, 4, ..] => {
            "an archive inside an archive; unpack the outer one"
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "in UTF-32; save it as UTF-8",
        _ if head.get(256..262) == Some(b"\0ustar") => "a tar archive; unpack it",
        _ => return Ok(()),
    };
    Err(Error::rejected(format!(
        "the file is not text that can be read: it is {what}"
    )))
}

/// Refuses decoded text that would only give nonsense if it were split into fields.
pub(crate) fn check_is_table(sample: &[u8]) -> Result<(), Error> {
    let sample = &sample[..sample.len().min(8 << 10)];
    if is_binary(sample) {
        return Err(Error::rejected(
            "the file is not text; if it is, in an encoding that was not detected, set `encoding`",
        ));
    }
    let visible = sample.iter().filter(|byte| !byte.is_ascii_whitespace());
    let opening: Vec<u8> = visible.take(16).map(u8::to_ascii_lowercase).collect();
    let opens_with = |marks: &[&str]| {
        marks
            .iter()
            .any(|mark| opening.starts_with(mark.as_bytes()))
    };
    if opens_with(&["<!doctype", "<html", "<?xml", "<head>", "<table"]) {
        return Err(Error::rejected(
            "the file is an HTML or XML page, not a table; if a spreadsheet opens it, save it as .xlsx, or else a download may have saved an error page",
        ));
    }
    if opens_with(&["{\"", "[{\""]) {
        return Err(Error::rejected(
            "the file is JSON, not delimited text; if it is data, end its name in .json, .jsonl or .geojson",
        ));
    }
    Ok(())
}

/// About one random byte in eleven is a control code that text has no use for.
fn is_binary(sample: &[u8]) -> bool {
    let mut controls = 0;
    let mut in_padding = false;
    for &byte in sample.iter().rev() {
        // Fixed-width exports fill a field out with NULs.
        in_padding = b",;|\t\"\r\n".contains(&byte) || (in_padding && byte == 0);
        let is_control = matches!(byte, 0 | 2..=8 | 0x0e..=0x19 | 0x7f);
        controls += usize::from(is_control && !in_padding);
    }
    controls >= 2 && controls * 33 > sample.len()
}
