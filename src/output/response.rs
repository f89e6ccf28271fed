//! `response.png`: each receiver's level and phase against frequency.

use std::path::Path;

use wh_gpu::{Complex64, Problem, Result};

use super::pictures::{frequency_axis, written};
use super::plot::{Chart, Scale};
use super::store::Store;

/// A chart has this many colours, so further receivers get further charts.
const CURVES_A_CHART: usize = 7;
const MOST_RECEIVERS: usize = 8 * CURVES_A_CHART;
const HEIGHTS: [u32; 2] = [420, 280];

/// A frequency as it is written, and u there at each receiver that is shown.
type Row = (f64, Vec<Complex64>);

/// One for each source that is pictured.
pub fn names(problem: &Problem) -> Vec<String> {
    match problem.plot_sources() {
        _ if !problem.plots_response() => Vec::new(),
        [_] => vec!["response.png".into()],
        sources => Vec::from_iter(
            sources
                .iter()
                .map(|source| format!("response-{source}.png")),
        ),
    }
}

pub fn draw(folder: &Path, problem: &Problem, store: &Store) -> Result<()> {
    if !problem.plots_response() {
        return Ok(());
    }
    let count = problem.receivers().len();
    let shown = Vec::from_iter((0..count).step_by(count.div_ceil(MOST_RECEIVERS)));
    let sources = problem.plot_sources();
    let mut tables: Vec<Vec<Row>> = vec![Vec::new(); sources.len()];
    for record in store.records()? {
        let record = record?;
        for (source, bits) in record.batch.sources.zip(&record.receivers) {
            if let Ok(place) = sources.binary_search(&source) {
                let parts = shown
                    .iter()
                    .map(|&receiver| bits[receiver].map(f64::from_bits));
                let values = parts.map(|[real, imag]| Complex64::new(real, imag));
                tables[place].push((written(problem, record.report.omega), values.collect()));
            }
        }
    }
    for ((source, name), mut rows) in sources.iter().zip(names(problem)).zip(tables) {
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut title = format!("Response to source {source}");
        if shown.len() < count {
            title += &format!(", at {} of the {count} receivers", shown.len());
        }
        Chart::save_stacked(&folder.join(name), &title, &charts(problem, &shown, &rows))?;
    }
    Ok(())
}

/// The level and the phase of each group of receivers, with their heights.
fn charts(problem: &Problem, shown: &[usize], rows: &[Row]) -> Vec<(Chart, u32)> {
    let across = (frequency_axis(problem), Scale::Linear);
    let columns = Vec::from_iter(shown.iter().enumerate());
    let of_group = |group: &[(usize, &usize)]| {
        let mut level = Chart::new("", across, ("level (dB re |u| = 1)", Scale::Linear));
        let mut phase = Chart::new("", across, ("phase, arg u (°)", Scale::Linear)).wrapping(360.0);
        for &(column, &receiver) in group {
            let name = problem.receiver_name(receiver);
            let name = name.map_or_else(|| format!("receiver {receiver}"), String::from);
            let curve =
                |of: fn(Complex64) -> f64| rows.iter().map(move |row| (row.0, of(row.1[column])));
            level.line(&name, curve(|u| 20.0 * u.norm().log10()));
            phase.line("", curve(|u| u.arg().to_degrees()));
        }
        [level, phase].into_iter().zip(HEIGHTS)
    };
    columns.chunks(CURVES_A_CHART).flat_map(of_group).collect()
}
