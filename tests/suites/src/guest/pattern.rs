//! Patterns for expected output: `*` is any text within a line, and `**` is any text at all.

pub fn matches(pattern: &str, text: &str) -> bool {
    let Some((literal, rest)) = pattern.split_once('*') else { return pattern == text };
    let Some(text) = text.strip_prefix(literal) else { return false };
    let (rest, reach) = match rest.strip_prefix('*') {
        Some(rest) => (rest, text.len()),
        None => (rest, text.find('\n').unwrap_or(text.len())),
    };
    (0..=reach).filter_map(|skipped| text.get(skipped..)).any(|tail| matches(rest, tail))
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn one_star_stays_within_a_line() {
        assert!(matches("a: *: c\n", "a: bé: b: c\n"));
        assert!(!matches("a*\n", "a\nb\n"));
        assert!(matches("a**c\n", "a\nb\nc\n"));
        assert!(!matches("a", "ab"));
        assert!(!matches("*b", "a"));
    }
}
