//! Pictures of overlapping grids.

use std::path::Path;

use plotters::prelude::*;
use wh_gpu::Mesh;

use super::axis::{Axis, bounds};
use super::canvas::{Area, Drawn, frame, framed, legend, save, true_size};
use super::colour;
use super::orientation::{Orientation, View};
use super::slice::{entry, spread};

const MOST_LINES: usize = 110;
const MOST_NAMES: usize = 7;

/// A patch's name and its grid lines.
pub type GridLines = (String, Vec<Vec<[f64; 2]>>);

/// The lines of a 2D patch through its nodes in use; only some of them if it is fine.
pub fn grid_lines(mesh: &Mesh) -> GridLines {
    let mut lines = Vec::new();
    for (along, across) in [(0, 1), (1, 0)] {
        for line in spread(mesh.shape[across], MOST_LINES) {
            let node = |step| {
                if along == 0 {
                    [step, line, 0]
                } else {
                    [line, step, 0]
                }
            };
            let nodes: Vec<_> = (0..mesh.shape[along]).map(node).collect();
            let is_unused =
                |node: &[usize; 3]| mesh.mask.as_ref().is_some_and(|mask| mask[&node[..2]] == 0);
            let point = |&node| [0, 1].map(|axis| entry(&mesh.coordinates[axis], node));
            let runs = nodes.split(is_unused).filter(|run| run.len() > 1);
            lines.extend(runs.map(|run| run.iter().map(point).collect()));
        }
    }
    (mesh.name.clone(), lines)
}

/// Draws the patches. If there are `faults` it marks them, and adds a close view of the first.
pub fn draw_grid(
    path: &Path,
    title: &str,
    patches: &[GridLines],
    faults: &[[f64; 2]],
    orientation: Orientation,
) -> wh_gpu::Result<()> {
    let view = orientation.view([0, 1]);
    let shown = |point: &[f64; 2]| view.shown.map(|axis| point[axis]);
    let faults: &[_] = &faults.iter().map(shown).collect::<Vec<_>>();
    let points = patches.iter().flat_map(|(_, lines)| lines).flatten();
    let whole =
        bounds(points.map(shown).chain(faults.iter().copied())).map(|axis| axis.padded(0.02));
    let size = framed(true_size(whole, 820));
    let close = faults.first().map(|fault| {
        let reach = whole[0].length().max(whole[1].length()) / 16.0;
        fault.map(|middle| Axis::linear([middle - reach, middle + reach]))
    });
    let close_size = close.map_or((0, 0), |_| framed((480, 480)));
    let both = (size.0 + close_size.0, size.1.max(close_size.1));
    save(path, title, both, |area| {
        draw_view(
            &area.clone().shrink((0, 0), size),
            view,
            whole,
            patches,
            faults,
        )?;
        close.map_or(Ok(()), |close| {
            let area = area.clone().shrink((size.0, 0), close_size);
            draw_view(&area, view, close, patches, faults)
        })
    })
}

fn draw_view(
    area: &Area,
    view: View,
    axes: [Axis; 2],
    patches: &[GridLines],
    faults: &[[f64; 2]],
) -> Drawn {
    let is_shown = |point: &[f64; 2]| {
        (0..2).all(|axis| (0.0..=1.0).contains(&axes[axis].fraction(point[axis])))
    };
    let mut plot = frame(area, view.direct(axes), view.labels(), false)?;
    let placed = |point: [f64; 2]| view.shown.map(|axis| point[axis]);
    for (index, (name, lines)) in patches.iter().enumerate() {
        let colour = colour::series(index);
        let segments = lines.iter().flat_map(|line| line.windows(2));
        let shown = segments.filter_map(|ends| clip(axes, placed(ends[0]), placed(ends[1])));
        let paths = shown.map(|ends| PathElement::new(ends, colour));
        plot.draw_series(paths)?
            .label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2)));
    }
    let marks = faults.iter().filter(|fault| is_shown(fault));
    plot.draw_series(marks.map(|&[x, y]| Circle::new((x, y), 3, RED.filled())))?;
    let first = faults.iter().take(1);
    plot.draw_series(first.map(|&[x, y]| Circle::new((x, y), 11, BLACK.stroke_width(2))))?;
    if patches.len() <= MOST_NAMES {
        legend(&mut plot, SeriesLabelPosition::UpperRight)?;
    }
    Ok(())
}

/// The part of a segment that is in view.
fn clip(axes: [Axis; 2], from: [f64; 2], to: [f64; 2]) -> Option<[(f64, f64); 2]> {
    let (mut first, mut last) = (0.0f64, 1.0f64);
    for (axis, view) in axes.iter().enumerate() {
        let [a, b] =
            [view.low, view.high].map(|edge| (edge - from[axis]) / (to[axis] - from[axis]));
        (first, last) = (first.max(a.min(b)), last.min(a.max(b)));
    }
    let at = |part: f64| {
        [0, 1]
            .map(|axis| from[axis] + part * (to[axis] - from[axis]))
            .into()
    };
    (first < last).then(|| [at(first), at(last)])
}
