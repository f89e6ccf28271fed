//! Each kernel against plain f64 loops, on the CPU and on wgpu, at awkward sizes.

pub(super) mod fitted;

use std::sync::Arc;

use num_complex::Complex64;

use super::*;
use crate::design::Designer;
use crate::grid::Grid;
use crate::operator::Operator;
use crate::problem::Problem;

/// Both back ends in both precisions. With no adapter this fails; it does not skip.
pub(crate) fn every_device() -> Vec<Arc<dyn Device>> {
    let has_f64 = devices()[0].f64;
    [
        ("cpu", Precision::Mixed),
        ("cpu", Precision::F64),
        ("gpu", Precision::Mixed),
        ("gpu", Precision::F64),
    ]
    .into_iter()
    .filter(|&(choice, precision)| has_f64 || (choice, precision) != ("gpu", Precision::F64))
    .map(|(choice, precision)| open(choice, precision).unwrap())
    .collect()
}

pub(crate) fn operator_of(toml: &str) -> Operator {
    let problem = Problem::from_toml(&format!("omega = 3.0\n{toml}")).unwrap();
    let designer = Designer::new(&problem).unwrap();
    let grid = Grid::build(&problem, &designer.first(&problem).unwrap(), 3.0, u64::MAX).unwrap();
    Operator::build(&problem, &grid, &designer.terrain, 3.0)
        .unwrap()
        .0
}

type Host = Vec<Vec<f64>>;

fn random(seed: u64, len: usize, columns: usize) -> Host {
    (0..columns)
        .map(|column| (0..len).map(|i| noise(seed, column * len + i)).collect())
        .collect()
}

fn upload(device: &dyn Device, host: &Host) -> Block {
    let block = device.block(host[0].len(), host.len()).unwrap();
    host.iter()
        .enumerate()
        .for_each(|(column, values)| device.write(block.column(column), &|i| values[i]));
    block
}

#[track_caller]
fn assert_close(device: &dyn Device, got: &[f64], want: &[f64]) {
    let tolerance = if device.precision() == Precision::F64 {
        1e-13
    } else {
        2e-5
    };
    let size = want
        .iter()
        .fold(1.0, |most: f64, value| most.max(value.abs()));
    assert_eq!(got.len(), want.len());
    for (index, (got, want)) in got.iter().zip(want).enumerate() {
        assert!(
            (got - want).abs() <= tolerance * size,
            "entry {index} is {got}, not {want}, on {:?}",
            device.report()
        );
    }
}

#[track_caller]
fn assert_holds(device: &dyn Device, block: &Block, want: &Host) {
    for (column, want) in want.iter().enumerate() {
        assert_close(
            device,
            &device.download(block.column(column)).unwrap(),
            want,
        );
    }
}

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

pub(super) fn check_vectors(device: &dyn Device, len: usize) {
    let (count, modes) = (7, 23);
    let (x, z, w, basis) = (
        random(1, len, count),
        random(2, len, count),
        random(3, len, 1),
        random(4, len, modes),
    );
    let mut y = random(5, len, count);
    let [x_block, z_block, w_block, basis_block, y_block] =
        [&x, &z, &w, &basis, &y].map(|host| upload(device, host));
    let scales = &random(6, count, 1)[0];

    let terms = [
        (Scale::Each(scales), x_block.all()),
        (Scale::All(-2.0), z_block.all()),
    ];
    device.blend(
        y_block.all(),
        Blend {
            keep: Some(Scale::All(0.5)),
            terms: &terms,
            weight: Some(w_block.all()),
        },
    );
    for (c, y) in y.iter_mut().enumerate() {
        y.iter_mut()
            .enumerate()
            .for_each(|(i, y)| *y = 0.5 * *y + scales[c] * w[0][i] * x[c][i] - 2.0 * z[c][i]);
    }
    device.copy(
        y_block.columns(1..6).part(1, 2),
        x_block.columns(2..7).part(0, 2),
    );
    (1..6).for_each(|c| y[c][len / 2..].copy_from_slice(&x[c + 1][..len / 2]));
    assert_holds(device, &y_block, &y);

    let mut sums = z[0].clone();
    device.write_scaled(z_block.column(0), 2.0, &x[0]);
    device
        .read_adding(z_block.column(0), -0.5, &mut sums)
        .unwrap();
    assert_close(
        device,
        &sums,
        &Vec::from_iter((0..len).map(|i| z[0][i] - x[0][i])),
    );

    let (dots, products) = (
        device.dots(x_block.all(), y_block.all()),
        device.project(basis_block.all(), y_block.all()),
    );
    assert_close(
        device,
        &device.fetch(dots).unwrap(),
        &x.iter().zip(&y).map(|(x, y)| dot(x, y)).collect::<Vec<_>>(),
    );
    let want: Vec<f64> = y
        .iter()
        .flat_map(|y| basis.iter().map(|mode| dot(mode, y)))
        .collect();
    assert_close(device, &device.fetch(products).unwrap(), &want);

    let small = &random(7, modes * count, 1)[0];
    device.combine(y_block.all(), basis_block.all(), small);
    for (c, y) in y.iter_mut().enumerate() {
        y.iter_mut().enumerate().for_each(|(i, y)| {
            *y += (0..modes)
                .map(|m| basis[m][i] * small[c * modes + m])
                .sum::<f64>()
        });
    }
    assert_holds(device, &y_block, &y);
}

/// The nonzeros come in groups of `run` consecutive columns.
pub(super) fn check_multiply(device: &dyn Device, rows: usize, width: usize, run: u32) {
    let mut rng = fastrand::Rng::with_seed(8);
    let mut matrix = Sparse::new();
    (0..rows).for_each(|row| {
        let firsts: Vec<u32> = (0..row % 6)
            .map(|_| rng.u32(..=width as u32 - run))
            .collect();
        let columns = firsts.into_iter().flat_map(|first| first..first + run);
        matrix.push_row(columns.map(|column| (column, rng.f64() - 0.5)))
    });
    let resident = device.matrix(&matrix).unwrap();
    let (x, base, mut y) = (random(1, width, 5), random(2, rows, 5), random(3, rows, 5));
    let [x_block, base_block, y_block] = [&x, &base, &y].map(|host| upload(device, host));
    for keep in [true, false] {
        device.multiply(
            &resident,
            y_block.all(),
            Product {
                keep,
                scale: -1.5,
                x: x_block.all(),
                base: (!keep).then(|| base_block.all()),
            },
        );
        for (c, y) in y.iter_mut().enumerate() {
            for (row, y) in y.iter_mut().enumerate() {
                *y = if keep { *y } else { base[c][row] }
                    - 1.5
                        * matrix
                            .row(row)
                            .map(|(j, value)| value * x[c][j as usize])
                            .sum::<f64>();
            }
        }
        assert_holds(device, &y_block, &y);
    }
}

/// Over all entries and at every third, against the recurrence in f64.
pub(super) fn check_remember(device: &dyn Device, len: usize) {
    let pole = |turn: [f64; 2], gain: [f64; 2]| Pole {
        turn: Complex64::new(turn[0], turn[1]),
        gain: Complex64::new(gain[0], gain[1]),
    };
    let poles = [
        pole([0.9, 0.0], [0.3, 0.0]),
        pole([-0.2, 0.0], [-0.5, 0.0]),
        pole([0.6, 0.7], [0.2, -0.4]),
    ];
    for stride in [1, 3] {
        let entries = Vec::from_iter((0..len as u32).step_by(stride));
        let mut terms = MemoryTerms::new(
            (stride > 1).then(|| entries.clone()),
            entries.len(),
            poles.to_vec(),
        );
        let coefficient = |node: usize, run: usize| 0.2 * noise(run as u64, node);
        for (node, run) in (0..entries.len()).flat_map(|node| (0..5).map(move |run| (node, run))) {
            terms.coefficients[(node / RUN * 5 + run) * RUN + node % RUN] = coefficient(node, run);
        }
        let (resident, states) = (
            device.memory_terms(&terms).unwrap(),
            device.block(terms.states(), 2).unwrap(),
        );
        let mut memory = vec![vec![(0.0, [Complex64::ZERO; 3]); entries.len()]; 2];
        for step in 0..3 {
            let (current, mut next) = (random(step, len, 2), random(9 + step, len, 2));
            let blocks = [upload(device, &current), upload(device, &next)];
            device.remember(
                &resident,
                Remembering {
                    current: blocks[0].all(),
                    next: blocks[1].all(),
                    states: states.all(),
                },
            );
            for (column, memory) in memory.iter_mut().enumerate() {
                for (node, (before, filters)) in memory.iter_mut().enumerate() {
                    let (u, p) = (
                        current[column][node * stride],
                        &mut next[column][node * stride],
                    );
                    let heard: f64 = (0..3)
                        .map(|k| coefficient(node, 2 + k) * (poles[k].gain * filters[k]).re)
                        .sum();
                    *p -= coefficient(node, 0) * (*p - 2.0 * u + *before)
                        + coefficient(node, 1) * (*p - *before)
                        + heard;
                    filters
                        .iter_mut()
                        .zip(&poles)
                        .for_each(|(x, pole)| *x = pole.turn * *x + (*p - *before));
                    *before = u;
                }
            }
            assert_holds(device, &blocks[1], &next);
        }
    }
}

pub(super) fn check_factors(device: &dyn Device, rows: usize, terms: usize) {
    let (offset, row_len) = (128, 40);
    let len = (2 * offset + rows * row_len).next_multiple_of(64);
    let (left, right) = (random(1, rows, terms), random(2, row_len, terms));
    let entry = |term: usize, i: usize| match i.checked_sub(offset).filter(|&i| i < rows * row_len)
    {
        Some(i) => left[term][i / row_len] * right[term][i % row_len],
        None => 0.0,
    };
    let expanded: Host = (0..terms)
        .map(|term| (0..len).map(|i| entry(term, i)).collect())
        .collect();
    let factors = device
        .factors(&Factors {
            offset,
            rows,
            row_len,
            left: left.concat(),
            right: right.concat(),
        })
        .unwrap();
    let mut v = random(3, len, 2);
    let block = upload(device, &v);
    let want: Vec<f64> = v
        .iter()
        .flat_map(|v| expanded.iter().map(|term| dot(term, v)))
        .collect();
    assert_close(
        device,
        &device
            .fetch(device.project_factors(&factors, block.all()))
            .unwrap(),
        &want,
    );
    let y = &random(4, 2 * terms, 1)[0];
    device.combine_factors(block.all(), &factors, y);
    for (c, v) in v.iter_mut().enumerate() {
        v.iter_mut().enumerate().for_each(|(i, v)| {
            *v += (0..terms)
                .map(|term| y[c * terms + term] * expanded[term][i])
                .sum::<f64>()
        });
    }
    assert_holds(device, &block, &v);
}

/// Steps with and without every option, against the operator's assembled rows.
pub(super) fn check_steps(device: &dyn Device, operator: &Operator, columns: usize) {
    let len = operator.mass.len();
    let field = |seed, columns| -> Host {
        let masked = |values: Vec<f64>| {
            values
                .iter()
                .zip(&operator.mass)
                .map(|(&value, &mass)| if mass > 0.0 { value } else { 0.0 })
                .collect()
        };
        random(seed, len, columns).into_iter().map(masked).collect()
    };
    let [mut levels, forces, mut filters] =
        [1, 3, 5].map(|seed| [field(seed, columns), field(seed + 1, columns)]);
    let damping: Host = vec![
        field(7, 1)[0]
            .iter()
            .map(|value| value.abs() / 4.0)
            .collect(),
    ];
    let [level_blocks, force_blocks, filter_blocks] =
        [&levels, &forces, &filters].map(|pair| pair.each_ref().map(|host| upload(device, host)));
    let damping_block = upload(device, &damping);
    let (factors, pushes, weights) = (
        [1.5, -0.9, 1.0 / operator.row_sum_bound],
        [0.3, -0.2],
        [[0.1, 0.2, 0.3], [-0.4, 0.5, 0.6]],
    );
    let (mut steps, mut row) = (Vec::new(), Vec::new());
    for n in 0..7 {
        let (now, full) = (n % 2, n % 3 == 0);
        let mut step = Step::new(
            level_blocks[now].all(),
            level_blocks[1 - now].all(),
            factors,
        );
        if full {
            step.damping = Some(damping_block.all());
            step.forces = (0..2).map(|k| (pushes[k], force_blocks[k].all())).collect();
            step.filters = (0..2)
                .map(|k| (weights[k], filter_blocks[k].all()))
                .collect();
        }
        steps.push(step);
        for i in (0..len).filter(|&i| operator.mass[i] > 0.0) {
            operator.row(i, &mut row);
            for c in 0..columns {
                let (u, old) = (levels[now][c][i], levels[1 - now][c][i]);
                let mut new = factors[0] * u
                    + factors[1] * old
                    + factors[2]
                        * row
                            .iter()
                            .map(|&(j, value)| value * levels[now][c][j as usize])
                            .sum::<f64>();
                if full {
                    new += pushes[0] * forces[0][c][i] + pushes[1] * forces[1][c][i];
                    new -= damping[0][i] * (new - old);
                    (0..2).for_each(|k| filters[k][c][i] += dot(&weights[k], &[old, u, new]));
                }
                levels[1 - now][c][i] = new;
            }
        }
    }
    device.steps(&device.stencil(&operator.stencil).unwrap(), &steps);
    for k in 0..2 {
        assert_holds(device, &level_blocks[k], &levels[k]);
        assert_holds(device, &filter_blocks[k], &filters[k]);
    }
}

pub(super) const BOX_2D: &str = "domain = { kind = 'box', min = [0, 0], max = [1.9, 0.53] }\nboundary.y_max = 'neumann'\ngrid.cells = [190, 53]\n";
pub(super) const BOX_3D: &str = "domain = { kind = 'box', min = [0, 0, 0], max = [1.9, 1, 1.05] }\nboundary.x_min = 'neumann'\ngrid.cells = [38, 20, 21]\n";
pub(super) const MAPPED_2D: &str = "domain = { kind = 'mapped', x = 'r + 0.1*sin(2*s)', y = 's + 0.2*r^2' }\nboundary.r_min = 'neumann'\ngrid.cells = [170, 43]\n";
const MAPPED_3D: &str = "domain = { kind = 'mapped', x = 'r + 0.1*s*t', y = 's + 0.1*r^2', z = 't + 0.1*sin(r + s)' }\nboundary.t_max = 'neumann'\ngrid.cells = [21, 18, 19]\n";
const OBLONG_CELLS: &str =
    "domain = { kind = 'box', min = [0, 0], max = [1, 1] }\ngrid.cells = [23, 41]\n";
const OBLONG_3D: &str =
    "domain = { kind = 'box', min = [0, 0, 0], max = [1, 0.5, 2] }\ngrid.cells = [19, 13, 33]\n";
const HALF_SKEWED: &str =
    "domain = { kind = 'mapped', x = 'r', y = 's + (r + abs(r))^4/80' }\ngrid.cells = [60, 43]\n";
pub(super) const TWO_HOLES: &str = r#"
grid = { spacing = 0.025, order = 2 }
domain.kind = "overset"
[[domain.patch]]
kind = "box"
min = [-1, -1]
max = [2.5, 1]
boundary.all = "wall"
[[domain.patch]]
kind = "mapped"
x = "(0.3 + 0.1*r)*cos(pi*s)"
y = "(0.3 + 0.1*r)*sin(pi*s)"
periodic = "s"
boundary.r_min = "wall"
[[domain.patch]]
kind = "mapped"
x = "1.5 + (0.45 + 0.15*r)*cos(pi*s)"
y = "(0.3 + 0.1*r)*sin(pi*s)"
periodic = "s"
boundary.r_min = "wall"
"#;
const SLOWNESS: &str = "medium = { equation = 'acoustic', speed = '1 + 0.2*x*y' }\n";
const STIFFNESS: &str = "medium.speed = '1 + 0.2*x*y'\n";

#[test]
fn vector_kernels_match_plain_loops() {
    for device in every_device() {
        [128, 128 * 333]
            .into_iter()
            .for_each(|len| check_vectors(&*device, len));
    }
}

#[test]
fn sparse_and_factored_kernels_match_plain_loops() {
    for device in every_device() {
        [1, 5]
            .into_iter()
            .for_each(|run| check_multiply(&*device, 64 * 35, 64 * 7, run));
        check_factors(&*device, 37, 13);
    }
}

#[test]
fn memory_terms_match_their_recurrence() {
    every_device()
        .iter()
        .for_each(|device| check_remember(&**device, 64 * 101));
}

#[test]
fn steps_match_the_assembled_operator() {
    let cases = [
        (BOX_2D, "", 4, 1),
        (BOX_2D, SLOWNESS, 6, 3),
        (OBLONG_CELLS, "", 2, 1),
        (BOX_2D, STIFFNESS, 2, 4),
        (BOX_3D, "", 4, 1),
        (BOX_3D, SLOWNESS, 2, 2),
        (BOX_3D, STIFFNESS, 4, 1),
        (MAPPED_2D, STIFFNESS, 4, 5),
        (MAPPED_2D, "", 6, 1),
        (MAPPED_3D, "", 2, 5),
        (MAPPED_3D, "", 4, 1),
        (OBLONG_3D, "", 4, 1),
        (HALF_SKEWED, "", 4, 1),
    ];
    let devices = every_device();
    for (index, (domain, medium, order, columns)) in cases.into_iter().enumerate() {
        let operator = operator_of(&format!("{domain}{medium}grid.order = {order}"));
        // Compiling shaders is slow, so only a few are tried in f64 too.
        let chosen = devices.iter().take(if index % 7 == 0 { 4 } else { 3 });
        chosen.for_each(|device| check_steps(&**device, &operator, columns));
    }
}

#[test]
fn steps_over_many_patches_match_the_assembled_operator() {
    // An orthogonal collar and a skewed one, in a medium whose weight varies.
    let operator = operator_of(&format!("{SLOWNESS}{TWO_HOLES}"));
    assert_eq!(operator.stencil.panels.len(), 3);
    for device in every_device().iter().take(3) {
        check_steps(&**device, &operator, 2);
    }
}

/// A fused Jacobi sweep against its parts on the CPU.
#[test]
fn relaxations_match_a_residual_and_a_blend() {
    let operator =
        operator_of("domain = { kind = 'disk', radius = 1 }\ngrid = { spacing = 0.05, order = 2 }");
    let len = operator.mass.len();
    let mut matrix = Sparse::new();
    (0..len).for_each(|row| matrix.push_row([(row as u32, 2.0), ((7 * row % len) as u32, -0.5)]));
    let sweeps = |device: &dyn Device| {
        let field = |seed| {
            device
                .vector(len, &|i| noise(seed, i) * f64::from(operator.mass[i] > 0.0))
                .unwrap()
        };
        let [older, x, rhs, jacobi, loss, scratch] = [1, 2, 3, 4, 5, 6].map(field);
        let (stencil, matrix) = (
            device.stencil(&operator.stencil).unwrap(),
            device.matrix(&matrix).unwrap(),
        );
        let of_stencil = |loss| System::Stencil {
            stencil: &stencil,
            stiffness: 1.0 / operator.row_sum_bound,
            loss,
        };
        for (system, keep) in [
            (System::Matrix(&matrix), None),
            (of_stencil(None), Some(0.9)),
            (System::Matrix(&matrix), Some(-0.8)),
            (of_stencil(Some(loss.all())), Some(0.7)),
        ] {
            let [older, x, rhs, jacobi, scratch] =
                [&older, &x, &rhs, &jacobi, &scratch].map(Block::all);
            device.relax(Relaxation {
                system,
                older,
                x,
                rhs,
                jacobi,
                keep,
                own: 1.2,
                step: 0.6,
                scratch,
            });
        }
        device.download(older.all()).unwrap()
    };
    let gpu = open("gpu", Precision::Mixed).unwrap();
    assert_close(
        &*gpu,
        &sweeps(&*gpu),
        &sweeps(&*open("cpu", Precision::F64).unwrap()),
    );
}
