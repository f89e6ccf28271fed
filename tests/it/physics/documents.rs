//! The manual's problems and the transcranial study, through the real command.

use std::fs;
use std::path::Path;

use crate::command::Sandbox;

#[test]
fn every_whole_problem_in_the_manual_is_valid_with_no_warning() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = fs::read_dir(root.join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut checked = 0;
    for page in pages
        .filter(|page| page.extension() == Some("md".as_ref()))
        .chain([root.join("README.md")])
    {
        let text = fs::read_to_string(&page).unwrap();
        for block in text.split("```toml").skip(1) {
            let problem = block.split("```").next().unwrap();
            let keys: toml::Table = problem
                .parse()
                .unwrap_or_else(|error| panic!("{page:?}: {error}"));
            let has = |key| keys.contains_key(key);
            if has("domain") && (has("omega") || has("frequency")) {
                let ended = Sandbox::new(problem).expect(0, "check p.toml --quiet --device cpu");
                assert_eq!(ended.stderr, "", "{page:?}: {problem}");
                checked += 1;
            }
        }
    }
    assert!(checked >= 3);
}

#[test]
fn the_transcranial_study_meets_the_layered_integral() {
    let sandbox = Sandbox::new("");
    sandbox.expect(0, "study transcranial --quick --out out --device cpu");
    let table = sandbox.text("out/transcranial.csv");
    let pair = |row: &str| {
        let mut cells = row.rsplit(',').map(|cell| cell.parse::<f64>().ok());
        Some([cells.next()??, cells.next()??])
    };
    let peaks: Vec<_> = table
        .lines()
        .filter(|row| row.contains("peak"))
        .filter_map(pair)
        .collect();
    assert_eq!(peaks.len(), 4, "{table}");
    assert!(
        peaks
            .iter()
            .all(|[exact, ours]| (ours / exact - 1.0).abs() < 0.03),
        "{table}"
    );
}
