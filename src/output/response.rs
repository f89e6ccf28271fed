//! `response.png`: each receiver's level and phase against frequency.

use std::path::Path;

use wh_gpu::ndarray::Array2;
use wh_gpu::{Complex64, Problem, Result};

use super::pictures::{for_each_source, frequency_axis, receiver_label, written};
use super::plot::{Chart, FieldView, Quantity, Scale};
use super::store::Store;

/// A chart has this many colours, so further receivers get further charts. Many get one image.
const CURVES_A_CHART: usize = 7;
const MOST_CURVES: usize = 2 * CURVES_A_CHART;
const MOST_COLUMNS: usize = 900;
const HEIGHTS: [u32; 2] = [420, 280];
/// An image shows this many decibels below its loudest.
const DEPTH: f64 = 60.0;

/// A frequency as it is written, and u there at each receiver that is shown.
type Row = (f64, Vec<Complex64>);

/// One for each source that is pictured.
pub fn names(problem: &Problem) -> Vec<String> {
    match problem.plots_response() {
        true => for_each_source(problem, "response"),
        false => Vec::new(),
    }
}

/// In dB SPL, or else re 1.
pub(super) fn level(problem: &Problem, u: Complex64) -> f64 {
    problem.sound_level(u).unwrap_or(20.0 * u.norm().log10())
}

fn level_axis(problem: &Problem) -> &'static str {
    problem
        .sound_level(Complex64::ONE)
        .map_or("level (dB re |u| = 1)", |_| "level (dB SPL)")
}

pub fn draw(folder: &Path, problem: &Problem, store: &Store) -> Result<()> {
    if !problem.plots_response() {
        return Ok(());
    }
    let (sources, stride) = (
        problem.plot_sources(),
        problem.most_receivers() / MOST_COLUMNS + 1,
    );
    let mut tables: Vec<Vec<Row>> = vec![Vec::new(); sources.len()];
    for record in store.records()? {
        let record = record?;
        for (&source, rows) in sources
            .iter()
            .zip(&mut tables)
            .filter(|it| record.batch.sources.contains(it.0))
        {
            let values = record.heard(problem, source).into_iter().step_by(stride);
            rows.push((
                written(problem, record.report.omega),
                values.map(|it| it.1).collect(),
            ));
        }
    }
    for ((&source, name), mut rows) in sources.iter().zip(names(problem)).zip(tables) {
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (title, path) = (format!("Response to source {source}"), folder.join(name));
        match &problem.receivers_of(source)[..] {
            [] => {}
            own if own.len() <= MOST_CURVES => {
                Chart::save_stacked(&path, &title, &charts(problem, own, &rows))?
            }
            own => image(problem, own.len(), &rows).save(
                &path,
                &title,
                level_axis(problem),
                Quantity::Medium,
            )?,
        }
    }
    Ok(())
}

fn image(problem: &Problem, receivers: usize, rows: &[Row]) -> FieldView {
    let mut levels = Array2::from_shape_fn([rows[0].1.len(), rows.len()], |(column, row)| {
        level(problem, rows[row].1[column])
    });
    let loudest = levels.fold(f64::MIN, |most, &it| most.max(it));
    levels.mapv_inplace(|level| level.max(loudest - DEPTH));
    let frequencies = Vec::from_iter(rows.iter().map(|row| row.0));
    FieldView::of_table(
        ["the source's receivers, in order", frequency_axis(problem)],
        receivers,
        &frequencies,
        &levels,
    )
}

/// The level and the phase of each group of receivers, with their heights.
fn charts(problem: &Problem, shown: &[usize], rows: &[Row]) -> Vec<(Chart, u32)> {
    let across = (frequency_axis(problem), Scale::Linear);
    let columns = Vec::from_iter(shown.iter().enumerate());
    let of_group = |group: &[(usize, &usize)]| {
        let mut levels = Chart::new("", across, (level_axis(problem), Scale::Linear));
        let mut phases =
            Chart::new("", across, ("phase, arg u (°)", Scale::Linear)).wrapping(360.0);
        for &(column, &receiver) in group {
            let values = || rows.iter().map(|row| (row.0, row.1[column]));
            levels.line(
                &receiver_label(problem, receiver),
                values().map(|it| (it.0, level(problem, it.1))),
            );
            phases.line("", values().map(|it| (it.0, it.1.arg().to_degrees())));
        }
        [levels, phases].into_iter().zip(HEIGHTS)
    };
    columns.chunks(CURVES_A_CHART).flat_map(of_group).collect()
}
