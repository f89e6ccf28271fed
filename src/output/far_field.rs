//! `far_field.png`: the pattern of a source at a few frequencies.

use std::path::Path;

use wh_gpu::{Complex64, Problem, Result};

use super::plot::{Plane, draw_polar};
use super::store::Store;

const MOST_FREQUENCIES: usize = 5;
const PLANES: [[usize; 2]; 3] = [[0, 1], [0, 2], [1, 2]];

/// One for each source that is pictured.
pub fn names(problem: &Problem) -> Vec<String> {
    match problem.output().plots && !problem.far_field_directions().is_empty() {
        true => super::pictures::for_each_source(problem, "far_field"),
        false => Vec::new(),
    }
}

/// Those that are pictured, if several are, and else an even choice that ends with the last.
fn shown_frequencies(problem: &Problem) -> Vec<usize> {
    let all = match problem.plot_frequencies() {
        [0] => Vec::from_iter(0..problem.omegas().len()),
        chosen => chosen.to_vec(),
    };
    all.iter()
        .copied()
        .rev()
        .step_by(all.len().div_ceil(MOST_FREQUENCIES))
        .rev()
        .collect()
}

pub fn draw(folder: &Path, problem: &Problem, store: &Store) -> Result<()> {
    let (shown, directions) = (shown_frequencies(problem), problem.far_field_directions());
    let in_plane = |[a, b]: [usize; 2]| {
        (0..directions.len()).filter(move |&n| directions[n][3 - a - b] == 0.0)
    };
    // An axis alone makes no pattern. Directions that lie in no plane are shown from above.
    let mut planes = Vec::from_iter(
        PLANES
            .into_iter()
            .filter(|&it| in_plane(it).any(|n| it.iter().all(|&k| directions[n][k] != 0.0)))
            .map(|it| (it, Vec::from_iter(in_plane(it)))),
    );
    planes.extend(
        planes
            .is_empty()
            .then(|| (PLANES[0], Vec::from_iter(0..directions.len()))),
    );
    for (&source, name) in problem.plot_sources().iter().zip(names(problem)) {
        let (mut labels, mut patterns) = (Vec::new(), Vec::new());
        for record in store.records()? {
            let record = record?;
            if shown.contains(&record.batch.frequency) && record.batch.sources.contains(&source) {
                labels.push(problem.name_frequency(record.report.omega));
                patterns.push(Vec::from_iter(record.far_field(source)));
            }
        }
        let plane = |([a, b], own): &([usize; 2], Vec<usize>)| {
            let curve = |pattern: &Vec<Complex64>| {
                let point = |&n: &usize| {
                    (
                        directions[n][*b].atan2(directions[n][*a]),
                        super::response::level(problem, pattern[n]),
                    )
                };
                let mut points = Vec::from_iter(own.iter().map(point));
                points.sort_by(|p, q| p.0.total_cmp(&q.0));
                points
            };
            Plane {
                axes: [a, b].map(|&k| ["x", "y", "z"][k]),
                curves: patterns.iter().map(curve).collect(),
            }
        };
        let unit = problem
            .sound_level(Complex64::ONE)
            .map_or("dB re |F| = 1", |_| "dB SPL at 1 m");
        draw_polar(
            &folder.join(name),
            &format!("Far field of source {source}"),
            &Vec::from_iter(planes.iter().map(plane)),
            &labels,
            unit,
        )?;
    }
    Ok(())
}
