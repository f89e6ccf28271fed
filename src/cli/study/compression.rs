//! How well modes compress.

use std::f64::consts::PI;

use wh_gpu::ndarray::{Array2, Ix2, s};
use wh_gpu::{DeflationReport, Error, Result, Solver};

use super::lab::{Figure, Lab};
use super::single::{curved, growths, sweep};
use crate::output::plot::Scale;

const TOLERANCE: f64 = 1e-5;
const SINGULAR_VALUES_SHOWN: usize = 40;

fn nearest(deflation: &DeflationReport, omega: f64) -> usize {
    let distance = |&index: &usize| (deflation.eigenfrequencies[index] - omega).abs();
    (0..deflation.modes)
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .unwrap_or(0)
}

/// A mode's values inside the walls, of unit Frobenius norm.
fn interior(solver: &Solver, index: usize) -> Result<Array2<f64>> {
    let mode = solver
        .mode(index)?
        .real
        .remove(0)
        .into_dimensionality::<Ix2>()
        .map_err(|error| Error::Input(error.to_string()))?;
    let inside = mode.slice(s![1..mode.nrows() - 1, 1..mode.ncols() - 1]);
    Ok(&inside / inside.pow2().sum().sqrt())
}

fn singular_values(mode: &Array2<f64>) -> Vec<f64> {
    faer::Mat::from_fn(mode.nrows(), mode.ncols(), |i, j| mode[(i, j)])
        .singular_values()
        .unwrap_or_default()
}

/// How many of the descending values must stay for the rest to be under the tolerance.
fn needed(descending: &[f64]) -> f64 {
    let tails = descending.iter().rev().scan(0.0, |tail: &mut f64, value| {
        *tail = tail.hypot(*value);
        Some(*tail)
    });
    tails.filter(|&tail| tail >= TOLERANCE).count() as f64
}

fn spectrum_figure(title: &str, y: &'static str) -> Figure {
    Figure::new(title, ("index", Scale::Linear), (y, Scale::Log))
}

pub fn compression(lab: &mut Lab) -> Result<()> {
    let (omega, modes) = lab.sized((20.0, 30), (10.0, 8));
    let mut values = spectrum_figure("The mode nearest ω", "singular value");
    let mut ranks = Figure::new(
        "Ranks at a tolerance of 1e-5",
        ("eigenfrequency", Scale::Linear),
        ("rank", Scale::Linear),
    );
    for (accuracy, paper) in lab.sized(
        vec![(1e-2, 0.42), (1e-3, 0.24), (1e-4, 0.13)],
        vec![(1e-2, 0.0)],
    ) {
        let (solver, deflation) =
            lab.find_modes(&curved(omega, accuracy, modes).with("deflation.compress", 1e-7))?;
        let side = solver.plan().shapes[0][0] - 2;
        let (label, mut mean_rank) = (format!("{side} × {side}"), 0.0);
        for (index, &lambda) in deflation.eigenfrequencies.iter().enumerate() {
            let singular = singular_values(&interior(&solver, index)?);
            ranks.point(&label, lambda, needed(&singular));
            mean_rank += needed(&singular) / modes as f64;
            if index == nearest(&deflation, omega) {
                values.sequence(&label, singular.into_iter().take(SINGULAR_VALUES_SHOWN));
            }
        }
        lab.note(&format!("{label}: mean rank"), mean_rank, None);
        lab.note(
            &format!("{label}: compression ratio"),
            mean_rank * (2 * side + 1) as f64 / (side * side) as f64,
            Some(paper),
        );
    }
    lab.add_figure("singular-values", values);
    lab.add_figure("ranks", ranks);

    let mut iterations = Figure::new(
        "CG to 1e-4 with deflated forcing",
        ("ω", Scale::Linear),
        ("wave-solves", Scale::Linear),
    );
    let mut rank_growth = Figure::new(
        "The rank of the mode nearest ω",
        ("ω", Scale::Linear),
        ("rank", Scale::Linear),
    );
    let mut most_extra = 0.0f64;
    for omega in sweep(lab) {
        for (growth, modes) in growths(omega) {
            let case = lab
                .share_modes(&curved(omega, 1e-3, modes))?
                .0
                .with("solver.tolerance", 1e-4);
            let (whole, compressed) = (
                lab.solve(&case)?,
                lab.solve(&case.with("deflation.compress", TOLERANCE))?,
            );
            iterations.point(growth, omega, whole.wave_solves());
            iterations.point(
                &format!("{growth}, compressed"),
                omega,
                compressed.wave_solves(),
            );
            most_extra = most_extra.max(compressed.wave_solves() - whole.wave_solves());
            compressed.deflation.iter().for_each(|deflation| {
                rank_growth.point(
                    growth,
                    omega,
                    deflation.ranks[nearest(deflation, omega)] as f64,
                )
            });
        }
    }
    lab.note(
        "most extra wave-solves from compression",
        most_extra,
        Some(0.0),
    );
    lab.add_figure("iterations", iterations);
    lab.add_figure("rank-growth", rank_growth);
    Ok(())
}

pub fn skew(lab: &mut Lab) -> Result<()> {
    const OMEGA: f64 = 10.0;
    let mut sines = spectrum_figure("The mode in the square's own modes", "coefficient");
    for (grid, accuracy) in lab.sized(
        vec![("medium", 1e-3), ("fine", 1e-4)],
        vec![("medium", 1e-2)],
    ) {
        let mut values = spectrum_figure(
            &format!("The mode nearest ω = 10, {grid} grid"),
            "singular value",
        );
        for a in lab
            .sized((0..=5).step_by(1), (0..=3).step_by(3))
            .map(|tenths| f64::from(tenths) / 10.0)
        {
            let case = curved(OMEGA, accuracy, 4)
                .with("domain.x", format!("r + {a}*cos(pi*s/2)"))
                .with("domain.y", format!("s + {a}*cos(pi*r/2)"));
            let (solver, deflation) = lab.find_modes(&case.with("receivers", ""))?;
            let (mode, label) = (
                interior(&solver, nearest(&deflation, OMEGA))?,
                format!("a = {a}"),
            );
            let singular = singular_values(&mode);
            lab.note(
                &format!("{label}, {grid} grid: rank"),
                needed(&singular),
                None,
            );
            values.sequence(&label, singular.into_iter().take(SINGULAR_VALUES_SHOWN));
            if grid == "medium" {
                let cells = mode.nrows() as f64 + 1.0;
                let basis = Array2::from_shape_fn(mode.dim(), |(i, k)| {
                    (2.0 / cells).sqrt() * (PI * ((i + 1) * (k + 1)) as f64 / cells).sin()
                });
                let mut coefficients: Vec<f64> = basis
                    .dot(&mode)
                    .dot(&basis)
                    .iter()
                    .map(|c| c.abs())
                    .collect();
                coefficients.sort_by(|a, b| b.total_cmp(a));
                lab.note(
                    &format!("{label}: sine coefficients"),
                    needed(&coefficients),
                    None,
                );
                sines.sequence(&label, coefficients.into_iter().take(2000));
            }
        }
        lab.add_figure(&format!("singular-values-{grid}"), values);
    }
    lab.add_figure("sine-coefficients", sines);
    Ok(())
}
