//! The names of the rules under which a record is quarantined.

pub const TOO_FEW_FIELDS: &str = "too_few_fields";
pub const TOO_MANY_FIELDS: &str = "too_many_fields";
pub const UNCLOSED_QUOTE: &str = "unclosed_quote";
pub const INVALID_JSON: &str = "invalid_json";
pub const REPEATED_HEADER: &str = "repeated_header";
pub const TOTALS_ROW: &str = "totals_row";
pub const UNITS_ROW: &str = "units_row";
pub const LABEL_ROW: &str = "label_row";
pub const OTHER_TABLE: &str = "other_table";
pub const FOOTNOTE: &str = "footnote";

/// Whether the rule marks damage, which counts towards `max_malformed`. A report with a subtotal
/// on every fifth line is sound.
pub fn marks_damage(rule: &str) -> bool {
    [
        TOO_FEW_FIELDS,
        TOO_MANY_FIELDS,
        UNCLOSED_QUOTE,
        INVALID_JSON,
    ]
    .contains(&rule)
}
