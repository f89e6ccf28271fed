//! Sections of the walls, with the sources and receivers.

use std::path::Path;

use plotters::prelude::*;
use wh_gpu::Problem;
use wh_gpu::number::short;

use super::axis::bounds;
use super::canvas::{FONT, frame, framed, save, true_size};
use super::colour;
use super::orientation::Orientation;

const MOST_NAMES: usize = 14;
const LINE: u32 = 24;

/// In 3D, three sections through the first source or receiver, on which the others are projected.
pub fn draw_sections(path: &Path, problem: &Problem, corners: [[f64; 3]; 2]) -> wh_gpu::Result<()> {
    let sources =
        Vec::from_iter((0..problem.source_count()).filter_map(|it| problem.source_position(it)));
    let middle = [0, 1, 2].map(|k| corners[0][k].midpoint(corners[1][k]));
    let through = *sources
        .first()
        .or(problem.receivers().first())
        .unwrap_or(&middle);
    let planes = if problem.dimension() == 2 {
        &[(2, [0, 1])][..]
    } else {
        &[(2, [0, 1]), (1, [0, 2]), (0, [1, 2])]
    };
    let (mut labels, mut panels) = (Vec::new(), Vec::new());
    for &(across, axes) in planes {
        let view = Orientation::of(problem).view(axes);
        let whole =
            bounds(corners.iter().map(|it| view.shown.map(|k| it[k]))).map(|it| it.padded(0.03));
        let at = through[across].clamp(corners[0][across], corners[1][across]);
        let section = problem.wall_section(across, at + 1e-4 * (middle[across] - at));
        section
            .iter()
            .for_each(|it| labels.extend((!labels.contains(&it.0)).then_some(it.0)));
        let caption = format!("{} = {}", ["x", "y", "z"][across], short(at));
        panels.push((
            view,
            whole,
            section,
            caption,
            framed(true_size(whole, if planes.len() == 1 { 760 } else { 400 })),
        ));
    }
    let (width, height) = panels
        .iter()
        .fold((0, 0), |sum, it| (sum.0 + it.4.0, it.4.1.max(sum.1)));
    let rows = labels.len().min(MOST_NAMES) as u32 + 2;
    save(path, "Walls", (width, height + LINE * (rows + 2)), |area| {
        let mut left = 0;
        for (view, whole, section, caption, size) in &panels {
            let own = area.clone().shrink((left, LINE), *size);
            let mut plot = frame(&own, view.direct(*whole), view.labels(), false)?;
            let shown = |point: &[f64; 3]| (point[view.shown[0]], point[view.shown[1]]);
            for (label, points) in section {
                let colour = colour::series(labels.iter().position(|it| it == label).unwrap_or(0));
                plot.draw_series(
                    points
                        .iter()
                        .map(|it| Circle::new(shown(it), 1, colour.filled())),
                )?;
            }
            plot.draw_series(
                problem
                    .receivers()
                    .iter()
                    .map(|it| TriangleMarker::new(shown(it), 5, BLACK)),
            )?;
            plot.draw_series(
                sources
                    .iter()
                    .map(|it| Circle::new(shown(it), 5, RED.filled())),
            )?;
            if planes.len() > 1 {
                area.draw(&Text::new(
                    caption.as_str(),
                    ((left + size.0 / 2) as i32, 6),
                    (FONT, 18),
                ))?;
            }
            left += size.0;
        }
        let walls = labels
            .iter()
            .take(MOST_NAMES)
            .enumerate()
            .map(|(n, label)| (format!("■ {label}"), colour::series(n)));
        for (row, (text, colour)) in
            (1..).zip(walls.chain([("● sources".into(), RED), ("▲ receivers".into(), BLACK)]))
        {
            area.draw(&Text::new(
                text,
                (80, (height + LINE * row) as i32),
                (FONT, 17).into_font().color(&colour),
            ))?;
        }
        Ok(())
    })
}
