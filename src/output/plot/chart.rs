//! Charts of lines and dots.

use std::path::Path;

use plotters::prelude::*;

use super::axis::{Axis, Scale};
use super::canvas::{Area, Drawn, frame, legend, save};
use super::colour;

const WIDTH: u32 = 860;

struct Series {
    label: String,
    points: Vec<(f64, f64)>,
    is_line: bool,
}

/// Series take the next colour each. Those with an empty label stay out of the legend.
pub struct Chart {
    title: String,
    labels: [String; 2],
    scales: [Scale; 2],
    series: Vec<Series>,
    /// Lines break where y jumps by more.
    longest_jump: f64,
}

impl Chart {
    pub fn new(title: &str, x: (&str, Scale), y: (&str, Scale)) -> Self {
        Self {
            title: title.into(),
            labels: [x.0.into(), y.0.into()],
            scales: [x.1, y.1],
            series: Vec::new(),
            longest_jump: f64::INFINITY,
        }
    }

    /// For a y that repeats after `period`, as an angle does.
    pub fn wrapping(self, period: f64) -> Self {
        Self {
            longest_jump: period / 2.0,
            ..self
        }
    }

    pub fn line(&mut self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> &mut Self {
        self.add(label, points, true)
    }

    pub fn dots(&mut self, label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> &mut Self {
        self.add(label, points, false)
    }

    fn add(
        &mut self,
        label: &str,
        points: impl IntoIterator<Item = (f64, f64)>,
        is_line: bool,
    ) -> &mut Self {
        let points = points
            .into_iter()
            .map(|(x, y)| (self.scales[0].position(x), self.scales[1].position(y)))
            .filter(|(x, y)| x.is_finite() && y.is_finite());
        self.series.push(Series {
            label: label.into(),
            points: points.collect(),
            is_line,
        });
        self
    }

    /// Where the legend hides the fewest points.
    fn emptiest_corner(&self, x: Axis, y: Axis) -> SeriesLabelPosition {
        use SeriesLabelPosition::{LowerLeft, LowerRight, UpperLeft, UpperRight};
        let (width, height) = (0.35, 0.06 * self.series.len() as f64);
        let corners = [
            (UpperRight, 1.0, 1.0),
            (UpperLeft, 0.0, 1.0),
            (LowerLeft, 0.0, 0.0),
            (LowerRight, 1.0, 0.0),
        ];
        let emptiest = corners.into_iter().min_by_key(|&(_, right, up)| {
            let points = self.series.iter().flat_map(|series| &series.points);
            points
                .filter(|point| {
                    (x.fraction(point.0) - right).abs() < width
                        && (y.fraction(point.1) - up).abs() < height
                })
                .count()
        });
        emptiest.map_or(UpperRight, |corner| corner.0)
    }

    pub fn save(&self, path: &Path) -> wh_gpu::Result<()> {
        save(path, &self.title, (WIDTH, 520), |area| self.draw(area))
    }

    /// Charts of these heights from the top down, under one title in place of their own.
    pub fn save_stacked(path: &Path, title: &str, charts: &[(Self, u32)]) -> wh_gpu::Result<()> {
        let size = (WIDTH * 4 / 3, charts.iter().map(|chart| chart.1).sum());
        save(path, title, size, |area| {
            let mut top = 0;
            for (chart, height) in charts {
                chart.draw(&area.clone().shrink((0, top), (size.0, *height)))?;
                top += height;
            }
            Ok(())
        })
    }

    fn draw(&self, area: &Area) -> Drawn {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Axis::around(points().map(|point| point.0), self.scales[0]).padded(0.02);
        let y = Axis::around(points().map(|point| point.1), self.scales[1]).padded(0.05);
        let mut plot = frame(area, [x, y], [&self.labels[0], &self.labels[1]], true)?;
        for (index, series) in self.series.iter().enumerate() {
            let colour = colour::series(index);
            let is_line = series.is_line && series.points.len() > 1;
            let runs = || {
                series
                    .points
                    .chunk_by(|a, b| is_line && (a.1 - b.1).abs() <= self.longest_jump)
            };
            let dots = runs().filter(|run| run.len() == 1);
            let radius = if is_line { 2 } else { 4 };
            plot.draw_series(dots.map(|run| Circle::new(run[0], radius, colour.filled())))?;
            let lines = runs().filter(|run| run.len() > 1);
            let drawn =
                plot.draw_series(lines.map(|run| PathElement::new(run, colour.stroke_width(2))))?;
            match (series.label.as_str(), is_line) {
                ("", _) => drawn,
                (label, true) => drawn.label(label).legend(move |(x, y)| {
                    PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2))
                }),
                (label, false) => drawn
                    .label(label)
                    .legend(move |(x, y)| Circle::new((x + 10, y), 4, colour.filled())),
            };
        }
        if self.series.iter().any(|series| !series.label.is_empty()) {
            legend(&mut plot, self.emptiest_corner(x, y))?;
        }
        Ok(())
    }
}
