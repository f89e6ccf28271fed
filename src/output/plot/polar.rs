//! Levels against direction, in decibels.

use std::path::Path;

use plotters::prelude::*;

use super::canvas::{FONT, save};
use super::colour;

const RADIUS: f64 = 200.0;
const SIDE: u32 = 520;
/// From the centre to the rim, and between rings.
const DEPTH: f64 = 40.0;
const RING: f64 = 10.0;
const RULE: RGBColor = RGBColor(215, 215, 215);
const LINE: u32 = 24;

/// Patterns in the plane of two axes.
pub struct Plane {
    /// That of the angle 0, and that of 90°.
    pub axes: [&'static str; 2],
    /// By curve, pairs of an angle in radians and a level, by rising angle.
    pub curves: Vec<Vec<(f64, f64)>>,
}

/// The planes side by side. `labels` name each one's curves, and `unit` the levels.
pub fn draw_polar(
    path: &Path,
    title: &str,
    planes: &[Plane],
    labels: &[String],
    unit: &str,
) -> wh_gpu::Result<()> {
    let levels = planes.iter().flat_map(|plane| &plane.curves).flatten();
    let top = (levels
        .map(|it| it.1)
        .filter(|it| it.is_finite())
        .reduce(f64::max)
        .unwrap_or(0.0)
        / 5.0)
        .ceil()
        * 5.0;
    let size = (SIDE * (planes.len() as u32).max(1) + 160, SIDE + LINE);
    save(path, title, size, |area| {
        for (number, plane) in (0..).zip(planes) {
            let centre = ((SIDE * number + SIDE / 2) as i32, (SIDE / 2) as i32);
            let at = |angle: f64, share: f64| {
                (
                    centre.0 + (RADIUS * share * angle.cos()).round() as i32,
                    centre.1 - (RADIUS * share * angle.sin()).round() as i32,
                )
            };
            for degrees in (0..360).step_by(30) {
                let angle = f64::from(degrees).to_radians();
                let name = match degrees {
                    0 => format!("+{}", plane.axes[0]),
                    90 => format!("+{}", plane.axes[1]),
                    _ => format!("{degrees}°"),
                };
                area.draw(&PathElement::new([centre, at(angle, 1.0)], RULE))?;
                let (x, y) = at(angle, 1.14);
                area.draw(&Text::new(name, (x - 14, y - 8), (FONT, 16)))?;
            }
            for ring in 0..(DEPTH / RING) as u32 {
                let share = 1.0 - f64::from(ring) * RING / DEPTH;
                area.draw(&Circle::new(centre, (RADIUS * share) as i32, RULE))?;
                area.draw(&Text::new(
                    format!("{}", top - f64::from(ring) * RING),
                    at(1.83, share),
                    (FONT, 14),
                ))?;
            }
            for (index, curve) in plane.curves.iter().enumerate() {
                let point = |&(angle, level): &(f64, f64)| {
                    at(angle, (1.0 + (level - top) / DEPTH).max(0.0))
                };
                for run in runs(curve) {
                    match &run[..] {
                        [only] => {
                            area.draw(&Circle::new(point(only), 3, colour::series(index).filled()))?
                        }
                        _ => area.draw(&PathElement::new(
                            Vec::from_iter(run.iter().map(point)),
                            colour::series(index).stroke_width(2),
                        ))?,
                    }
                }
            }
        }
        for (index, label) in labels.iter().enumerate() {
            let place = ((size.0 - 160) as i32, (LINE * (index as u32 + 1)) as i32);
            area.draw(&Text::new(
                format!("■ {label}"),
                place,
                (FONT, 17).into_font().color(&colour::series(index)),
            ))?;
        }
        Ok(area.draw(&Text::new(
            format!("rings: {unit}"),
            (20, SIDE as i32 - 8),
            (FONT, 17),
        ))?)
    })
}

/// A curve closed round the circle, and broken where directions are far apart.
fn runs(curve: &[(f64, f64)]) -> Vec<Vec<(f64, f64)>> {
    const WIDEST_GAP: f64 = 0.53;
    let closed = Vec::from_iter(
        curve
            .iter()
            .copied()
            .chain(curve.first().map(|it| (it.0 + std::f64::consts::TAU, it.1))),
    );
    closed
        .chunk_by(|a, b| b.0 - a.0 < WIDEST_GAP)
        .map(<[_]>::to_vec)
        .collect()
}
