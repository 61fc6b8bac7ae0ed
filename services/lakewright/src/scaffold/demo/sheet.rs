//! What the generators make: sheets of text, and the files that they are saved as.

/// A landing file before compression.
pub struct File {
    pub path: String,
    pub content: Vec<u8>,
}

/// Delimited text, kept as a string so that a generator can spoil or re-encode it.
pub struct Sheet {
    pub text: String,
    delimiter: char,
}

impl Sheet {
    /// The header has commas, whatever the delimiter.
    pub fn new(header: &str, delimiter: char) -> Self {
        let text = header.replace(',', delimiter.encode_utf8(&mut [0; 4])) + "\n";
        Self { text, delimiter }
    }

    pub fn row(&mut self, cells: &[&dyn ToString]) {
        for cell in cells.iter().map(|cell| cell.to_string()) {
            if cell.contains([self.delimiter, '"', '\n']) {
                self.text += &format!("\"{}\"", cell.replace('"', "\"\""));
            } else {
                self.text += &cell;
            }
            self.text.push(self.delimiter);
        }
        self.text.pop();
        self.text.push('\n');
    }

    pub fn save(self, path: impl Into<String>) -> File {
        File {
            path: path.into(),
            content: self.text.into_bytes(),
        }
    }
}
