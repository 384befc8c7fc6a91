//! The report as one HTML page.

use anyhow::Result;

use super::report::Report;
use crate::output::to_json;

const PAGE: &str = include_str!("page.html");
const SCRIPT: &str = include_str!("page.js");

/// The script puts names into the page only as text, and without a `<` none can end the element that holds them.
pub fn render(report: &Report) -> Result<String> {
    let data = to_json(report)?.replace('<', "\\u003c");
    Ok(PAGE.replacen("@SCRIPT@", SCRIPT, 1).replacen("@REPORT@", &data, 1))
}
