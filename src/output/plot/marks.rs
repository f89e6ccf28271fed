//! What is drawn over a field: walls, the outlines of materials, sources and receivers.

use plotters::prelude::*;
use wh_gpu::Problem;

use super::axis::Axis;
use super::canvas::{Drawn, Plot};
use super::orientation::View;

/// More would hide the field.
const MOST_MARKERS: usize = 150;
/// Over a picture's width, how far from its plane a marker is still in it.
const IN_PLANE: f64 = 0.02;

#[derive(Default)]
pub(super) struct Marks {
    walls: Vec<(f64, f64)>,
    outlines: Vec<(f64, f64)>,
    /// Each with whether it lies in the picture's plane. The others are drawn faintly.
    sources: Vec<((f64, f64), bool)>,
    receivers: Vec<((f64, f64), bool)>,
}

impl Marks {
    /// In the plane at this coordinate across the view. With no `source`, all are shown.
    pub fn new(
        problem: &Problem,
        source: Option<usize>,
        (view, axes): (View, [Axis; 2]),
        plane: f64,
    ) -> Self {
        let across = 3 - view.shown[0] - view.shown[1];
        let shown = |point: &[f64; 3]| (point[view.shown[0]], point[view.shown[1]]);
        let is_seen = |point: &&[f64; 3]| {
            (0..2).all(|k| (-1e-6..=1.0 + 1e-6).contains(&axes[k].fraction(point[view.shown[k]])))
        };
        let lines = |points: &[[f64; 3]]| Vec::from_iter(points.iter().filter(is_seen).map(shown));
        let markers = |points: Vec<[f64; 3]>| {
            let chosen = points
                .iter()
                .step_by(points.len() / MOST_MARKERS + 1)
                .filter(is_seen);
            Vec::from_iter(chosen.map(|it| {
                (
                    shown(it),
                    (it[across] - plane).abs() < IN_PLANE * axes[0].length(),
                )
            }))
        };
        let sources = source.map_or(0..problem.source_count(), |only| only..only + 1);
        let receivers = match source {
            Some(source) => problem
                .receivers_of(source)
                .into_iter()
                .map(|it| problem.receivers()[it])
                .collect(),
            None => problem.receivers().to_vec(),
        };
        Self {
            walls: problem
                .wall_section(across, plane)
                .iter()
                .flat_map(|it| lines(&it.1))
                .collect(),
            outlines: lines(&problem.medium_outlines(across, plane)),
            sources: markers(sources.flat_map(|it| problem.source_elements(it)).collect()),
            receivers: markers(receivers),
        }
    }

    /// A line for under the picture, of what there is.
    pub fn key(&self) -> impl Iterator<Item = &'static str> {
        let all = [
            (self.sources.len(), "● sources"),
            (self.receivers.len(), "▲ receivers"),
            (self.walls.len(), "black: walls"),
            (self.outlines.len(), "grey: jumps in the medium"),
        ];
        all.into_iter().filter(|it| it.0 > 0).map(|it| it.1)
    }

    pub fn draw(&self, plot: &mut Plot) -> Drawn {
        plot.draw_series(
            self.outlines
                .iter()
                .map(|&it| Pixel::new(it, RGBColor(150, 150, 150))),
        )?;
        plot.draw_series(
            self.walls
                .iter()
                .map(|&it| Circle::new(it, 1, BLACK.filled())),
        )?;
        for (colour, size) in [(WHITE, 5), (BLACK, 3)] {
            let style =
                |is_in_plane: bool| colour.mix(if is_in_plane { 1.0 } else { 0.25 }).filled();
            plot.draw_series(
                self.receivers
                    .iter()
                    .map(|it| TriangleMarker::new(it.0, size + 1, style(it.1))),
            )?;
            plot.draw_series(
                self.sources
                    .iter()
                    .map(|it| Circle::new(it.0, size, style(it.1))),
            )?;
        }
        Ok(())
    }
}
