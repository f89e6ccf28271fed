//! Wave-solves against the identities that define them.

use std::sync::Arc;

use approx::assert_abs_diff_eq;

use super::*;
use crate::dense::{self, Matrix};
use crate::device::cpu::HostOperator;
use crate::device::tests::{every_device, operator_of};
use crate::device::{Device, noise, open};
use crate::operator::Operator;
use crate::options::Options;
use crate::problem::{Precision, Stepping};

const SKEWED: &str = "domain = { kind = 'mapped', x = 'r + 0.1*sin(2*s)', y = 's - 0.3*sin(2*r)' }\nboundary.s_max = 'neumann'\n";
const OMEGA: f64 = 4.0;

fn wave_solver(device: &Arc<dyn Device>, operator: &Operator, stepping: Stepping) -> WaveSolver {
    let highest = highest_frequency(operator);
    let steps_per_period = if stepping == Stepping::Implicit {
        10
    } else {
        Clock::explicit(OMEGA, highest).steps_per_period
    };
    let clock = Clock {
        omega: OMEGA,
        stepping,
        steps_per_period,
    };
    let filter = if operator.damping.is_some() {
        Filter::complex(clock, 3)
    } else {
        Filter::waveholtz(clock, 2)
    };
    WaveSolver::new(
        Arc::new(
            Space::new(
                device.clone(),
                Arc::new(operator.clone()),
                Options::default(),
            )
            .unwrap(),
        ),
        filter,
        1,
    )
    .unwrap()
}

/// The unknowns' entries, and the eigenpairs of √M L /√M from a dense solve.
fn dense_modes(operator: &Operator) -> (Vec<usize>, Vec<f64>, Matrix) {
    let entries: Vec<usize> = (0..operator.mass.len())
        .filter(|&i| operator.mass[i] > 0.0)
        .collect();
    let (mut matrix, mut row) = (Matrix::zeros(entries.len(), entries.len()), Vec::new());
    for (k, &i) in entries.iter().enumerate() {
        operator.row(i, &mut row);
        for &(j, value) in &row {
            matrix[(k, entries.binary_search(&(j as usize)).unwrap())] =
                value * (operator.mass[i] / operator.mass[j as usize]).sqrt();
        }
    }
    let (values, vectors) = dense::symmetric_eigen(&matrix).unwrap();
    (entries, values, vectors)
}

#[test]
fn beta_peaks_at_one_at_omega() {
    for (stepping, steps_per_period) in [
        (Stepping::Explicit, 7),
        (Stepping::Explicit, 98),
        (Stepping::Implicit, 5),
        (Stepping::Implicit, 10),
    ] {
        let filter = Filter::waveholtz(
            Clock {
                omega: 2e7,
                stepping,
                steps_per_period,
            },
            3,
        );
        assert_abs_diff_eq!(filter.beta(2e7), 1.0, epsilon = 1e-13);
        assert!(
            (0..2000)
                .map(|k| filter.beta(2e4 * f64::from(k)))
                .all(|beta| beta.abs() <= 1.0 + 1e-13)
        );
    }
}

#[test]
fn a_wave_solve_multiplies_each_mode_by_beta() {
    let operator = operator_of(&format!("{SKEWED}grid.cells = [18, 16]"));
    let (entries, values, vectors) = dense_modes(&operator);
    let mix = Matrix::from_fn(entries.len(), 1, |i, _| noise(1, i));
    let start = &vectors * &mix;
    for device in every_device() {
        for stepping in [Stepping::Explicit, Stepping::Implicit] {
            let wave = wave_solver(&device, &operator, stepping);
            let x = device
                .vector(wave.len(), &|i| {
                    entries.binary_search(&i).map_or(0.0, |k| start[(k, 0)])
                })
                .unwrap();
            let y = wave.space.block(1).unwrap();
            wave.filtered(y.all(), x.all(), &[0]).unwrap();
            let y = device.download(y.all()).unwrap();
            let modal =
                vectors.transpose() * Matrix::from_fn(entries.len(), 1, |k, _| y[entries[k]]);
            let epsilon = if stepping == Stepping::Implicit {
                1e-3
            } else if device.precision() == Precision::F64 {
                1e-10
            } else {
                2e-5
            };
            values.iter().enumerate().for_each(|(k, value)| {
                assert_abs_diff_eq!(
                    modal[(k, 0)],
                    wave.filter.beta((-value).sqrt()) * mix[(k, 0)],
                    epsilon = epsilon
                )
            });
        }
    }
}

#[test]
fn the_helmholtz_solution_is_the_exact_fixed_point() {
    let device = open("cpu", Precision::F64).unwrap();
    for (damping, stepping) in ["0", "'1 + x^2'"]
        .into_iter()
        .flat_map(|damping| [(damping, Stepping::Explicit), (damping, Stepping::Implicit)])
    {
        let operator = operator_of(&format!(
            "{SKEWED}grid.cells = [24, 20]\nmedium.damping = {damping}"
        ));
        let wave = wave_solver(&device, &operator, stepping);
        let (len, parts) = (operator.mass.len(), wave.filter.parts());
        let u: Vec<f64> = (0..wave.len())
            .map(|i| {
                if operator.mass[i % len] > 0.0 {
                    noise(2, i)
                } else {
                    0.0
                }
            })
            .collect();
        let mut f = vec![0.0; wave.len()];
        for part in 0..parts {
            HostOperator::new(&operator.stencil).apply(
                &u[part * len..][..len],
                &mut f[part * len..][..len],
                [1.0, 0.0, OMEGA.powi(-2)],
            );
        }
        for (i, gamma) in operator.damping.iter().flatten().enumerate() {
            f[i] -= gamma / OMEGA * u[len + i];
            f[len + i] += gamma / OMEGA * u[i];
        }
        let [u, f, from_data, from_forcing] = [&u, &f, &u, &u].map(|values| {
            device
                .vector(wave.len(), &|i| wave.space.root(i % len) * values[i])
                .unwrap()
        });
        wave.apply(from_data.all(), u.all(), &[0]).unwrap();
        wave.respond(from_forcing.all(), f.all(), &[0]).unwrap();
        device.add(
            from_data.all(),
            crate::device::Scale::All(-1.0),
            from_forcing.all(),
        );
        assert!(
            device.norms(from_data.all()).unwrap()[0] < 1e-11 * device.norms(u.all()).unwrap()[0],
            "{stepping:?} with damping {damping}"
        );
    }
}

#[test]
fn the_highest_frequency_is_a_close_upper_bound() {
    for order in [2, 4, 6] {
        let operator = operator_of(&format!(
            "{SKEWED}grid = {{ cells = [22, 20], order = {order} }}"
        ));
        let ratio = highest_frequency(&operator) / (-dense_modes(&operator).1[0]).sqrt();
        assert!((1.0..1.02).contains(&ratio), "{ratio}");
    }
}

#[test]
fn inner_iterations_stay_few_on_fine_stretched_and_3d_grids() {
    let device = open("cpu", Precision::Mixed).unwrap();
    let grids = [
        format!("{SKEWED}grid.cells = [40, 40]"),
        format!("{SKEWED}grid.cells = [240, 240]"),
        "domain = { kind = 'mapped', x = 'r', y = 'exp(3*s)/20' }\ngrid.cells = [60, 120]".into(),
        "domain = { kind = 'box', min = [0, 0, 0], max = [1, 1, 0.5] }\nboundary.all = 'neumann'\ngrid.cells = [36, 36, 36]".into(),
    ];
    for grid in grids {
        let iterations = wave_solver(&device, &operator_of(&grid), Stepping::Implicit)
            .inner_iterations()
            .unwrap();
        assert!(iterations <= 10, "{iterations} on {grid}");
    }
}

/// An open box with a slow block that rings, its steps, and an entry beside the block.
fn ringing() -> (Arc<Operator>, Clock, usize) {
    let operator = operator_of(
        "format = 2\ndomain = { min = [0, 0], max = [16, 12] }\nboundary.all = 'absorbing'
        medium = { equation = 'acoustic', speed = '1 - 0.2*(abs(x - 9) < 2 && abs(y - 6) < 3)' }",
    );
    let (panel, _) = operator.fitted().unwrap();
    let source = panel.offset + panel.shape[0] / 3 * panel.pitch + panel.shape[2] / 2;
    let clock = Clock::explicit(3.0, highest_frequency(&operator));
    (Arc::new(operator), clock, source)
}

#[test]
fn a_watched_wave_ends_once_its_true_residual_is_small() {
    const LONGEST: usize = 90;
    let (operator, clock, source) = ringing();
    let (host, len) = (HostOperator::new(&operator.stencil), operator.mass.len());
    for device in every_device().into_iter().take(3) {
        let mut steps = Vec::new();
        for wanted in [1e-2, 1e-3, 0.0] {
            let options = Options::default().counting();
            let space = Space::new(device.clone(), operator.clone(), options.clone()).unwrap();
            let filter = Filter::settled(clock, LONGEST, 4);
            let wave = WaveSolver::new(Arc::new(space), filter, 0).unwrap();
            let f = device
                .vector(wave.len(), &|i| f64::from(i == source))
                .unwrap();
            let patience = Patience {
                periods: 8,
                window: 4,
                residuals: vec![wanted],
            };
            let sums = wave.respond_once(&wave.filter, f.all(), None, Some(&patience));
            let u = Vec::from_iter(
                sums.unwrap()
                    .iter()
                    .map(|it| device.download(it.all()).unwrap()),
            );
            let mut square = 0.0;
            for (part, sign) in [(0, 1.0), (1, -1.0)] {
                let mut r = Vec::from_iter((0..len).map(|i| f64::from(part == 0 && i == source)));
                host.apply(&u[part], &mut r, [-1.0, 1.0, -clock.omega.powi(-2)]);
                host.add_imaginary(&u[1 - part], &mut r, sign * clock.omega.powi(-2));
                square += r.iter().map(|it| it * it).sum::<f64>();
            }
            assert!(
                square.sqrt() < wanted.max(1e-3),
                "{} for {wanted}",
                square.sqrt()
            );
            steps.push(options.point_updates() as usize / operator.unknowns);
        }
        assert!(steps[0] < steps[1] && steps[1] < steps[2], "{steps:?}");
        assert_eq!(steps[2], LONGEST * clock.steps_per_period);
    }
}

#[test]
fn leaving_out_slabs_that_no_wave_has_reached_changes_nothing() {
    let operator = operator_of(
        "format = 2\ndomain = { min = [0, 0], max = [60, 3] }\nboundary.all = 'absorbing'
        medium = { equation = 'acoustic', speed = '1 + 0.7*(x > 35)', density = '1 + (x < 20)' }",
    );
    let (panel, _) = operator.fitted().unwrap();
    let source = panel.offset + panel.shape[0] / 2 * panel.pitch + panel.shape[2] / 2;
    let front = Crossings::of(&operator)
        .unwrap()
        .front(std::iter::once(source..source + 1));
    let clock = Clock::explicit(3.0, highest_frequency(&operator));
    let awake = &Front::at_steps(Some(&front), 30..31, clock.dt())[0][0];
    assert!(3 * awake.len() < panel.shape[0], "{awake:?}");
    for device in every_device() {
        let space = Space::new(
            device.clone(),
            Arc::new(operator.clone()),
            Options::default(),
        );
        let wave =
            WaveSolver::new(Arc::new(space.unwrap()), Filter::settled(clock, 20, 4), 1).unwrap();
        let f = device
            .vector(wave.len(), &|i| f64::from(i == source))
            .unwrap();
        let [whole, part] = [None, Some(&front)].map(|front| {
            wave.respond_once(&wave.filter, f.all(), front, None)
                .unwrap()
                .remove(0)
        });
        device.add(part.all(), crate::device::Scale::All(-1.0), whole.all());
        let [gap, size] = [part, whole].map(|it| device.norms(it.all()).unwrap()[0]);
        assert!(gap < 1e-4 * size, "{gap} of {size}");
    }
}
