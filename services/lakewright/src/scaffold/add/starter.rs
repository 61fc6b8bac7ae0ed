//! The text that `add` writes. Column names are normalised, so none holds a quote or a backslash.

use super::inspection::Inspection;

/// The lines for `lakewright.toml`.
pub fn settings(source: &str, is_new: bool, inspection: &Inspection) -> String {
    let mut text = String::new();
    if is_new {
        text += &format!("\n[sources.{source}]\n");
        if inspection.lacks_header {
            text +=
                "header = false    # so the columns below go by their order, and can be renamed\n";
        }
        text += match inspection.needs_setting {
            Some("date_order") => {
                "# date_order = \"dmy\"    # or \"mdy\": the file does not say whether 03/04 is in April or March\n"
            }
            Some(_) => {
                "# decimal_mark = \".\"    # or \",\": the file does not say whether 1,234 is over a thousand\n"
            }
            None => "",
        };
    }
    text += &format!("\n[sources.{source}.columns]\n");
    for column in &inspection.columns {
        let quote = if column.name.is_ascii() { "" } else { "\"" };
        text += &format!(
            "{quote}{}{quote} = \"{}\"\n",
            column.name, column.column_type
        );
    }
    text
}

/// Every name is in quotes, since any of them may be a word of SQL.
pub fn model(source: &str, inspection: &Inspection) -> String {
    let columns: Vec<String> = inspection
        .columns
        .iter()
        .map(|column| format!("    \"{}\"", column.name))
        .collect();
    let first = inspection
        .columns
        .first()
        .map_or("id", |column| &column.name);
    format!(
        r#"/* lakewright
description = "The rows of {source}, typed."
# unique_key = ["{first}"]

[checks]
# is_complete = '"{first}" IS NOT NULL'
*/
SELECT
{}
FROM source."{source}"
"#,
        columns.join(",\n")
    )
}
