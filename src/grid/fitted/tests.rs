//! Taps, interpolation and the layer, each on its own against plane waves.

use std::f64::consts::{PI, TAU};

use super::*;

/// Radians a cell.
fn most_kh(points_per_wavelength: f64) -> f64 {
    TAU / points_per_wavelength
}

fn within(most_kh: f64) -> impl Iterator<Item = f64> {
    (1..=100).map(move |n| most_kh * f64::from(n) / 100.0)
}

/// The largest relative error in a wavenumber, from applying the taps to cosines.
fn phase_error(taps: &Taps, most_kh: f64) -> f64 {
    let error = |xi: f64| {
        let second: f64 = taps
            .each()
            .map(|(d, w)| w * (2.0 * (d as f64 * xi).cos() - 2.0))
            .sum();
        ((-second).sqrt() / xi - 1.0).abs()
    };
    within(most_kh).map(error).fold(0.0, f64::max)
}

#[test]
fn kaisers_window_is_a_ratio_of_bessel_functions() {
    let i0 = |x: f64| complex_bessel::besseli(0.0, x.into()).unwrap().re;
    approx::assert_relative_eq!(kaiser(9.0, 0.6), i0(7.2) / i0(9.0), max_relative = 1e-13);
}

#[test]
fn taps_of_a_narrow_band_are_taylors() {
    let taylor: [&[f64]; 2] = [&[4.0 / 3.0, -1.0 / 12.0], &[1.5, -0.15, 1.0 / 90.0]];
    for weights in taylor {
        for (fitted, wanted) in Taps::fitted(weights.len(), 0.0).0.iter().zip(weights) {
            assert!(
                (fitted / wanted - 1.0).abs() < 1e-2,
                "{fitted} for {wanted}"
            );
        }
    }
}

#[test]
fn fitted_taps_beat_taylors_and_narrower_ones_and_know_their_error() {
    for most_kh in [3.0, 4.0, 6.0, 9.0].map(most_kh) {
        let mut narrower = f64::INFINITY;
        for radius in RADII {
            let taps = Taps::fitted(radius, most_kh);
            let error = phase_error(&taps, most_kh);
            assert!(error < narrower / 2.0, "radius {radius} on {most_kh}");
            assert!(
                error < phase_error(&Taps::fitted(radius, 0.0), most_kh) / 3.0,
                "radius {radius} on {most_kh}"
            );
            assert!(
                (taps.error(most_kh) / error - 1.0).abs() < 0.05,
                "radius {radius} on {most_kh}"
            );
            narrower = error;
        }
    }
}

/// Otherwise a short wave would travel backwards, or share the frequency of a long one.
#[test]
fn the_symbol_rises_all_the_way_and_the_slopes_are_its_derivative() {
    for (radius, points) in RADII
        .into_iter()
        .flat_map(|r| [3.0, 5.0, 20.0].map(|p| (r, p)))
    {
        let taps = Taps::fitted(radius, most_kh(points));
        for xi in within(0.99 * PI) {
            let [before, after] = [-1e-5, 1e-5].map(|step| taps.symbol((xi + step).into()).re);
            let first: f64 = (1..)
                .zip(taps.slopes())
                .map(|(d, w)| 2.0 * w * (f64::from(d) * xi).sin())
                .sum();
            assert!(
                after > before && (first - (after - before) / 4e-5).abs() < 1e-7,
                "radius {radius} at {xi}"
            );
        }
    }
}

#[test]
fn a_sinc_interpolates_its_band_to_about_the_error_asked_for() {
    for (points, error) in [
        (3.0, 3e-3),
        (3.5, 3e-4),
        (4.5, 1e-5),
        (8.0, 1e-3),
        (30.0, 1e-6),
    ] {
        let sinc = Sinc::interpolating(most_kh(points), error);
        for (xi, x) in
            within(most_kh(points)).flat_map(|xi| [0.02, 0.25, 0.5, -7.1].map(|x| (xi, x)))
        {
            let wave =
                |(node, weight): (isize, f64)| weight * Complex64::cis(xi * (node as f64 - x));
            let off = (sinc.weights(x).map(wave).sum::<Complex64>() - 1.0).norm();
            assert!(off < 2.0 * error, "{off} at {points} points, for {error}");
        }
        assert_eq!(Vec::from_iter(sinc.weights(3.0 + 1e-13)), [(3, 1.0)]);
    }
}

#[test]
fn folded_weights_interpolate_the_modes_between_walls_closer_than_their_reach() {
    use Condition::{Dirichlet, Neumann};
    let sinc = Sinc::interpolating(most_kh(4.0), 1e-5);
    for (ends, half_waves) in [
        ([Dirichlet; 2], 1.0),
        ([Neumann; 2], 1.0),
        ([Dirichlet, Neumann], 1.5),
        ([Neumann, Dirichlet], 0.5),
    ] {
        let line = Mirrored {
            spacing: 1.0,
            ends,
            stretch: vec![Stretch::default(); 4],
        };
        let shape = if ends[0] == Dirichlet {
            f64::sin
        } else {
            f64::cos
        };
        let mode = |x: f64| shape(half_waves * PI * x / 3.0);
        for x in [0.0, 0.1, 1.6, 2.95] {
            let weights = line.folded(sinc.weights(x));
            let value: f64 = weights
                .iter()
                .map(|&(node, weight)| weight * mode(node as f64))
                .sum();
            assert!((value - mode(x)).abs() < 2e-5, "{ends:?} at {x}");
        }
    }
}

/// Drives a line between a rigid wall and the layer, and splits the field into its two waves.
fn reflection(taps: &Taps, profile: &Profile, turn: f64) -> f64 {
    const PLAIN: usize = 50;
    let size = PLAIN + profile.cells;
    let mut matrix = vec![vec![Complex64::ZERO; size]; size];
    for (i, row) in matrix.iter_mut().enumerate() {
        let [second, first] = profile.at(i as f64 - PLAIN as f64).factors();
        row[i] += taps.symbol(turn.into());
        for ((d, w), slope) in taps.each().zip(taps.slopes()) {
            row[i] -= 2.0 * w * second;
            row[i.abs_diff(d)] += w * second - slope * first;
            if let Some(entry) = row.get_mut(i + d) {
                *entry += w * second + slope * first;
            }
        }
    }
    let mut source = vec![Complex64::ZERO; size];
    source[0] = Complex64::ONE;
    let u = crate::dense::solve_complex(&matrix, &source);
    let without = |turn: f64| (u[PLAIN / 2 + 1] - Complex64::cis(turn) * u[PLAIN / 2]).norm();
    without(turn) / without(-turn)
}

fn layer(points: f64, waves: &[Wave], error: f64) -> (Taps, Profile) {
    let taps = Taps::fitted(5, most_kh(points));
    let sinc = Sinc::interpolating(most_kh(points), POINT_SHARE * error);
    let profile = Profile::new(&taps, &sinc, waves, error);
    (taps, profile)
}

#[test]
fn a_thin_layer_reflects_about_what_it_was_made_for() {
    for (points, error, most_cells) in [(3.5, 4e-3, 12), (4.5, 4e-4, 16), (12.0, 1e-3, 12)] {
        let wave = Wave {
            turn: most_kh(points).into(),
            run: 40.0 * points,
            per_sigma: per_sigma(LAYER_SHIFT, 1.0.into()),
        };
        let (taps, profile) = layer(points, &[wave], error);
        assert!(
            profile.error <= error && profile.cells <= most_cells,
            "{profile:?}"
        );
        for cosine in [1.0, 0.8, 0.5] {
            // It counts on the reflected wave to spread out.
            let reflected = reflection(&taps, &profile, cosine * most_kh(points));
            assert!(
                reflected < 2.0 * error,
                "{reflected} at {cosine} from {profile:?}"
            );
        }
    }
}

#[test]
fn a_ducts_mode_thickens_the_layer_near_its_cut_off_but_not_far_past_it() {
    let mode = |turn: Complex64| Wave {
        turn,
        run: 0.0,
        per_sigma: per_sigma(LAYER_SHIFT, 1.0.into()),
    };
    let with = |turn| layer(8.0, &[mode(most_kh(8.0).into()), mode(turn)], 1e-3);
    let (taps, slow) = with(0.03.into());
    assert!(reflection(&taps, &slow, 0.03) < 2e-3, "{slow:?}");
    let (_, steep) = with(4.0 * Complex64::I);
    assert!(steep.error < 1e-3 && steep.cells < slow.cells, "{steep:?}");
}
