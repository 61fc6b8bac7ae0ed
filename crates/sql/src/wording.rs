//! Phrases that several messages share.

/// `1 row`, `2 rows`.
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A sentence that points from a wrong name to the right one, or failing that lists the choices.
pub fn suggest(wrong: &str, known: impl IntoIterator<Item = String>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    let nearest = known
        .iter()
        .map(|name| (strsim::damerau_levenshtein(wrong, name), name))
        .min();
    match nearest {
        None => "There are none yet.".into(),
        Some((distance, name)) if distance <= 2 => format!("Did you mean `{name}`?"),
        Some(_) => format!("There are: {}.", known.join(", ")),
    }
}
