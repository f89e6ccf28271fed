//! What every picture has: a titled file, labelled axes and a legend.

use std::io;
use std::path::Path;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::prelude::*;
use wh_gpu::atomic::write_file;

use super::axis::Axis;

pub(super) const FONT: &str = "sans-serif";
const TITLE_HEIGHT: u32 = 44;
/// Round a plot: for the y axis's labels, the x axis's, and the last label of each.
pub(super) const LEFT: u32 = 88;
pub(super) const BELOW: u32 = 52;
pub(super) const MARGIN: u32 = 20;

pub(super) type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
pub(super) type Plot<'a, 'b> = ChartContext<'a, BitMapBackend<'b>, Cartesian2d<Axis, Axis>>;
pub(super) type Drawn<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Saves what `draw` puts on a white area of this size, under a title.
pub(super) fn save(
    path: &Path,
    title: &str,
    (width, height): (u32, u32),
    draw: impl FnOnce(&Area) -> Drawn,
) -> wh_gpu::Result<()> {
    static FONTS: Once = Once::new();
    FONTS.call_once(|| {
        // If this fails, so does drawing text, with an error of its own.
        let _ = plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular());
    });
    let size = (width, height + TITLE_HEIGHT);
    let mut pixels = vec![u8::MAX; 3 * (size.0 * size.1) as usize];
    let paint = || {
        let whole = BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area();
        let (top, rest) = whole.split_vertically(TITLE_HEIGHT);
        top.margin(10, 0, 0, 0).titled(title, (FONT, 23))?;
        draw(&rest)
    };
    let painted = paint();
    write_file(path, |to| {
        painted.map_err(io::Error::other)?;
        let mut encoder = png::Encoder::new(to, size.0, size.1);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&pixels)?;
        Ok(writer.finish()?)
    })
}

/// Draws labelled axes that fill `area`.
pub(super) fn frame<'a, 'b>(
    area: &'a Area<'b>,
    [x, y]: [Axis; 2],
    [x_label, y_label]: [&str; 2],
    rules: bool,
) -> Drawn<Plot<'a, 'b>> {
    let mut plot = ChartBuilder::on(area)
        .margin_top(MARGIN)
        .margin_right(MARGIN)
        .x_label_area_size(BELOW)
        .margin_left(8)
        .y_label_area_size(LEFT - 8)
        .build_cartesian_2d(x, y)?;
    let (width, height) = plot.plotting_area().dim_in_pixel();
    let mut mesh = plot.configure_mesh();
    if !rules {
        mesh.disable_mesh();
    }
    mesh.x_labels((width as usize / 70).clamp(2, 10))
        .y_labels((height as usize / 40).clamp(2, 10))
        .x_desc(x_label)
        .y_desc(y_label)
        .label_style((FONT, 16))
        .axis_desc_style((FONT, 19))
        .bold_line_style(RGBColor(228, 228, 228))
        .light_line_style(TRANSPARENT)
        .draw()?;
    Ok(plot)
}

/// The size of the area whose [`frame`] has this much room inside.
pub(super) fn framed((width, height): (u32, u32)) -> (u32, u32) {
    (width + LEFT + MARGIN, height + BELOW + MARGIN)
}

/// The pixels that show a region undistorted within `longest`, unless it is very slender.
pub(super) fn true_size([x, y]: [Axis; 2], longest: u32) -> (u32, u32) {
    let aspect = (x.length() / y.length()).clamp(1.0 / 8.0, 8.0);
    let longest = f64::from(longest) * aspect.max(1.0 / aspect).min(3.0).powf(0.4);
    let (width, height) = (longest * aspect.min(1.0), longest / aspect.max(1.0));
    (width as u32, height as u32)
}

pub(super) fn legend<'a, 'b: 'a>(plot: &mut Plot<'a, 'b>, position: SeriesLabelPosition) -> Drawn {
    plot.configure_series_labels()
        .position(position)
        .label_font((FONT, 16))
        .background_style(WHITE.mix(0.9))
        .border_style(RGBColor(160, 160, 160))
        .draw()?;
    Ok(())
}
