//! Many traces side by side, with time running down.

use std::path::Path;

use wh_gpu::ndarray::Array2;

use super::axis::Axis;
use super::canvas::{frame, framed, save};
use super::colour::Map;

const SIZE: (u32, u32) = (900, 700);
/// The share of the samples that the colours do not clip, so that late arrivals show.
const UNCLIPPED: f64 = 0.98;

/// `traces` are by receiver and sample.
pub fn draw_gather(
    path: &Path,
    title: &str,
    traces: &Array2<f64>,
    step: f64,
) -> wh_gpu::Result<()> {
    let (receivers, samples) = traces.dim();
    let mut sizes = Vec::from_iter(traces.iter().map(|value| value.abs()));
    let place = (UNCLIPPED * (sizes.len() - 1) as f64) as usize;
    let clip = sizes
        .select_nth_unstable_by(place, f64::total_cmp)
        .1
        .max(f64::MIN_POSITIVE);
    let mut time = Axis::linear([0.0, step * (samples - 1) as f64]);
    time.is_reversed = true;
    let (axes, colours) = (
        [Axis::linear([-0.5, receivers as f64 - 0.5]), time],
        Map::Signed.table(),
    );
    save(path, title, framed(SIZE), |area| {
        let pixels = frame(area, axes, ["receiver", "time (s)"], false)?
            .plotting_area()
            .strip_coord_spec();
        let (width, height) = pixels.dim_in_pixel();
        for (column, row) in (0..width).flat_map(|column| (0..height).map(move |row| (column, row)))
        {
            let trace = traces.row(column as usize * receivers / width as usize);
            let along = f64::from(row) / f64::from(height) * (samples - 1) as f64;
            let [before, after] = [along.floor(), along.ceil()].map(|n| trace[n as usize]);
            let value = before + along.fract() * (after - before);
            pixels.draw_pixel(
                (column as i32, row as i32),
                &colours[(((value / clip + 1.0) * 128.0) as usize).min(255)],
            )?;
        }
        Ok(())
    })
}
