//! Pictures of a field, with a colour bar.

use std::f64::consts::PI;
use std::path::Path;

use plotters::prelude::*;
use wh_gpu::ndarray::Array2;
use wh_gpu::number::{rounded, short};
use wh_gpu::{Complex64, Field, Mesh, Problem};

use super::axis::Axis;
use super::canvas::{Area, BELOW, Drawn, FONT, LEFT, MARGIN, frame, framed, save, true_size};
use super::colour::Map;
use super::marks::Marks;
use super::orientation::Orientation;
use super::raster::Raster;
use super::slice::{Content, Slice, slices};

const BAR_WIDTH: u32 = 124;
/// Keeps room for the title over a narrow domain.
const LEAST_WIDTH: u32 = 640;
const KEY_HEIGHT: u32 = 28;

/// What a picture shows of a problem besides a field.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub problem: &'a Problem,
    /// The only source that is marked, with its own receivers.
    pub source: Option<usize>,
    /// Where a 3D field is cut, if not through its peak.
    pub through: Option<[f64; 3]>,
}

/// What to show of a field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quantity {
    /// The real part, on a scale centred on zero.
    Real,
    Magnitude,
    Phase,
    /// A real coefficient, on a scale from its least to its largest value.
    Medium,
}

impl Quantity {
    fn of(self, value: Complex64) -> f64 {
        match self {
            Self::Real | Self::Medium => value.re,
            Self::Magnitude => value.norm(),
            Self::Phase => value.arg(),
        }
    }

    fn map(self) -> Map {
        match self {
            Self::Real => Map::Signed,
            Self::Magnitude | Self::Medium => Map::Rising,
            Self::Phase => Map::Cyclic,
        }
    }
}

struct Panel {
    caption: String,
    labels: [&'static str; 2],
    axes: [Axis; 2],
    size: (u32, u32),
    raster: Raster,
    marks: Marks,
}

/// A field sampled for drawing: in its true geometry, and in 3D on three planes.
pub struct FieldView {
    panels: Vec<Panel>,
}

impl FieldView {
    /// With nothing drawn over it.
    pub fn of_waves(meshes: &[Mesh], field: &Field) -> Self {
        Self::new(
            slices(meshes, field, Orientation::default(), Content::Waves, None),
            None,
        )
    }

    pub fn in_scene(meshes: &[Mesh], field: &Field, content: Content, scene: Scene) -> Self {
        Self::new(
            slices(
                meshes,
                field,
                Orientation::of(scene.problem),
                content,
                scene.through,
            ),
            Some(scene),
        )
    }

    /// `values` are by column and row. The columns stand for `count` things, and the rows lie at the rising `places`.
    pub fn of_table(
        labels: [&'static str; 2],
        count: usize,
        places: &[f64],
        values: &Array2<f64>,
    ) -> Self {
        let (size, up) = (
            (900, 520),
            Axis::linear(places.iter().copied()).padded(0.5 / places.len() as f64),
        );
        let value = |(column, row): (usize, usize)| {
            let place = up.high - up.length() * (row as f64 + 0.5) / size.1 as f64;
            let row = (1..places.len())
                .take_while(|&n| places[n - 1].midpoint(places[n]) < place)
                .count();
            values[[column * values.nrows() / size.0, row]].into()
        };
        Self {
            panels: vec![Panel {
                caption: String::new(),
                axes: [Axis::linear([-0.5, count as f64 - 0.5]), up],
                raster: Raster::from_shape_fn(size, value),
                size: (size.0 as u32, size.1 as u32),
                marks: Marks::default(),
                labels,
            }],
        }
    }

    fn new(slices: Vec<Slice>, scene: Option<Scene>) -> Self {
        let longest = if slices.len() == 1 { 680 } else { 380 };
        let panels = slices.into_iter().map(|slice| {
            let axes = slice.view.direct(slice.surface.bounds());
            let size = true_size(axes, longest);
            Panel {
                raster: slice.surface.sample(axes, size),
                marks: scene
                    .zip(slice.plane)
                    .map_or_else(Marks::default, |(scene, plane)| {
                        Marks::new(scene.problem, scene.source, (slice.view, axes), plane)
                    }),
                caption: slice.caption,
                labels: slice.view.labels(),
                axes,
                size,
            }
        });
        Self {
            panels: panels.collect(),
        }
    }

    /// The colour scale, and the peak if the scale stops short of it, as beside a point source.
    fn scale(&self, quantity: Quantity) -> (Axis, Option<f64>) {
        if quantity == Quantity::Phase {
            return (Axis::linear([-PI, PI]), None);
        }
        let pixels = self.panels.iter().flat_map(|panel| &panel.raster);
        let values = pixels.map(|&value| quantity.of(value));
        if quantity == Quantity::Medium {
            return (Axis::linear(values), None);
        }
        let mut sizes: Vec<f64> = values
            .map(f64::abs)
            .filter(|size| size.is_finite())
            .collect();
        sizes.push(0.0);
        let (peak, rank) = (
            sizes.iter().copied().fold(0.0, f64::max),
            sizes.len() * 99 / 100,
        );
        let usual = *sizes.select_nth_unstable_by(rank, f64::total_cmp).1;
        let is_clipped = usual > 0.0 && peak > 2.0 * usual;
        let top = if is_clipped { usual } else { peak };
        let bottom = if quantity == Quantity::Real {
            -top
        } else {
            0.0
        };
        (Axis::linear([bottom, top]), is_clipped.then_some(peak))
    }

    /// `label` names the colour bar.
    pub fn save(
        &self,
        path: &Path,
        title: &str,
        label: &str,
        quantity: Quantity,
    ) -> wh_gpu::Result<()> {
        let (scale, peak) = self.scale(quantity);
        let label = match peak {
            Some(peak) => format!("{label} (peak {})", rounded(peak, 3)),
            None => label.into(),
        };
        let colours = quantity.map().table();
        let colour = |value: f64| colours[((scale.fraction(value) * 256.0) as usize).min(255)];
        let sizes = self.panels.iter().map(|panel| framed(panel.size));
        let (width, height) = sizes.fold((0, 300), |(width, height), size| {
            (width + size.0, height.max(size.1))
        });
        let mut key = Vec::new();
        for item in self.panels.iter().flat_map(|panel| panel.marks.key()) {
            key.extend((!key.contains(&item)).then_some(item));
        }
        let size = (
            (width + BAR_WIDTH).max(LEAST_WIDTH),
            height + if key.is_empty() { 0 } else { KEY_HEIGHT },
        );
        save(path, title, size, |area| {
            area.draw_text(
                &key.join("     "),
                &(FONT, 16).into(),
                (LEFT as i32, height as i32 + 2),
            )?;
            let mut left = (size.0 - width - BAR_WIDTH) / 2;
            for panel in &self.panels {
                let size = framed(panel.size);
                let area = area.clone().shrink((left, (height - size.1) / 2), size);
                panel.draw(&area, &|value| colour(quantity.of(value)))?;
                left += size.0;
            }
            let area = area.clone().shrink((left, 0), (BAR_WIDTH, height));
            draw_bar(&area, scale, &label, &colour)
        })
    }
}

impl Panel {
    fn draw(&self, area: &Area, colour: &dyn Fn(Complex64) -> RGBColor) -> Drawn {
        let mut plot = frame(area, self.axes, self.labels, false)?;
        let pixels = plot.plotting_area().strip_coord_spec();
        for ((column, row), &value) in self.raster.indexed_iter() {
            if !value.is_nan() {
                pixels.draw_pixel((column as i32, row as i32), &colour(value))?;
            }
        }
        area.draw_text(&self.caption, &(FONT, 17).into(), (LEFT as i32, 0))?;
        self.marks.draw(&mut plot)
    }
}

fn draw_bar(area: &Area, scale: Axis, label: &str, colour: &dyn Fn(f64) -> RGBColor) -> Drawn {
    let mut bar = ChartBuilder::on(area)
        .margin_top(MARGIN)
        .margin_bottom(BELOW)
        .margin_right(6)
        .right_y_label_area_size(BAR_WIDTH - 28)
        .build_cartesian_2d(Axis::linear([0.0, 1.0]), scale)?;
    let pixels = bar.plotting_area().strip_coord_spec();
    let (width, height) = pixels.dim_in_pixel();
    for row in 0..height as i32 {
        let value = scale.high - scale.length() * f64::from(row) / f64::from(height);
        let corners = [(0, row), (width as i32, row + 1)];
        pixels.draw(&Rectangle::new(corners, colour(value).filled()))?;
    }
    bar.configure_mesh()
        .disable_mesh()
        .y_labels(8)
        .y_label_formatter(&|&value| format!("  {}", short(value)))
        .y_desc(label)
        .label_style((FONT, 16))
        .axis_desc_style((FONT, 19))
        .draw()?;
    Ok(())
}
