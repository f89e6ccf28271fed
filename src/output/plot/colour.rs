//! Colours for series and for values.

use plotters::style::RGBColor;
use plotters::style::colors::colormaps::ViridisRGB;

/// Okabe and Ito's colours, which stay apart under colour blindness.
pub(super) fn series(index: usize) -> RGBColor {
    const COLOURS: [RGBColor; 7] = [
        RGBColor(0, 114, 178),
        RGBColor(213, 94, 0),
        RGBColor(0, 158, 115),
        RGBColor(204, 121, 167),
        RGBColor(230, 159, 0),
        RGBColor(86, 180, 233),
        RGBColor(60, 60, 60),
    ];
    COLOURS[index % COLOURS.len()]
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Map {
    /// Blue to red through a grey that stands out from the page.
    Signed,
    Rising,
    /// The same at both ends.
    Cyclic,
}

impl Map {
    /// 256 colours from the low end to the high.
    pub fn table(self) -> Vec<RGBColor> {
        let (blue, red) = ([45.0, 105.0, 190.0], [200.0, 60.0, 45.0]);
        let (grey, dark) = ([232.0, 232.0, 230.0], [40.0, 20.0, 50.0]);
        let stops: [[f64; 3]; 5] = match self {
            Self::Cyclic => [dark, blue, grey, red, dark],
            _ => [
                [15.0, 50.0, 130.0],
                [95.0, 155.0, 215.0],
                grey,
                [230.0, 125.0, 90.0],
                [135.0, 10.0, 30.0],
            ],
        };
        let colour = |fraction: f64| {
            if self == Self::Rising {
                return ViridisRGB::get_color(fraction);
            }
            let stop = ((4.0 * fraction) as usize).min(3);
            let weight = 4.0 * fraction - stop as f64;
            let [red, green, blue] = [0, 1, 2].map(|channel| {
                (1.0 - weight) * stops[stop][channel] + weight * stops[stop + 1][channel]
            });
            RGBColor(red as u8, green as u8, blue as u8)
        };
        (0..256)
            .map(|step| colour(f64::from(step) / 255.0))
            .collect()
    }
}
