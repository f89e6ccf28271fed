//! The interior and the rim add up to the operator as it is written on paper.

use std::collections::BTreeMap;

use faer::Mat;

use super::super::sbp::{Axis, sum};
use super::*;
use crate::grid::moved;

const MIXED_WALLS: &str = "boundary = { all = 'neumann', x_min = 'dirichlet' }\n";
const ROUGH: &str = "medium = { equation = 'acoustic', speed = '2 + sin(40*x*y)', \
                     density = '1.1 + cos(50*x + 31*y)' }\n";

fn case(domain: &str, rest: &str, order: usize, cells: &str) -> Case {
    let toml = format!("omega = 3\ngrid = {{ order = {order}, cells = {cells} }}\n{domain}{rest}");
    let Case {
        problem, mut grid, ..
    } = Case::new(&toml);
    // The formulas on paper take the medium at the nodes.
    grid.is_averaged = false;
    Case::on(problem, grid).unwrap()
}

/// The mass and the stiffness by node, from tensor products of the one-dimensional operators.
fn on_paper(case: &Case) -> (Vec<f64>, BTreeMap<(usize, usize), f64>) {
    let (patch, dim) = (&case.grid.patches[0], case.grid.dim);
    let sampler = Sampler::new(&case.problem, &case.grid.patches);
    let axes: Vec<_> = (0..dim)
        .map(|k| Axis::of(patch, k, case.grid.order))
        .collect();
    let derivative = |k: usize, at: [usize; 3]| {
        (axes[k].derivative[at[k]].iter()).map(move |&(i, weight)| (moved(at, k, i), weight))
    };
    let (mut mass, mut tensors) = (Vec::new(), Vec::new());
    for at in indices(patch.all()) {
        let jacobian = Mat::<f64>::from_fn(dim, dim, |c, k| {
            derivative(k, at)
                .map(|(node, weight)| weight * patch.position(node)[c])
                .sum()
        });
        let volume =
            jacobian.determinant().abs() * (0..dim).map(|k| axes[k].norm[at[k]]).product::<f64>();
        let material = sampler.material(patch, at).unwrap();
        let metric = (jacobian.transpose() * &jacobian).partial_piv_lu();
        tensors.push(metric.solve(Mat::<f64>::identity(dim, dim)) * (material.a * volume));
        mass.push(material.m * volume);
    }
    let mut stiffness = BTreeMap::new();
    let mut add = |row, column, value: f64| {
        *stiffness
            .entry((patch.node(row), patch.node(column)))
            .or_default() += value;
    };
    for at in indices(patch.all()) {
        for p in 0..dim {
            for edge in &axes[p].edges[at[p]] {
                let b = |i| tensors[patch.node(moved(at, p, i))][(p, p)] / axes[p].norm[i];
                add(at, moved(at, p, edge.other), sum(&edge.terms, b));
                add(at, at, -sum(&edge.terms, b));
            }
            for q in (0..dim).filter(|&q| q != p) {
                for (row, left) in derivative(p, at) {
                    for (column, right) in derivative(q, at) {
                        add(row, column, -left * tensors[patch.node(at)][(p, q)] * right);
                    }
                }
            }
        }
    }
    (mass, stiffness)
}

#[test]
fn rows_match_tensor_product_assembly() {
    // 24 and 16 nodes fill their rows, so a tap that leaves a row would land in the next.
    let mut cases = vec![
        case(CURVED_3D, "boundary.all = 'neumann'", 4, "[10, 11, 15]"),
        case(CURVED_3D, ROUGH, 2, "[4, 5, 7]"),
        case(BOX_3D, MIXED_WALLS, 4, "[11, 10, 12]"),
    ];
    for order in [2, 4, 6] {
        for rest in [
            "",
            MIXED_WALLS,
            ROUGH,
            "medium = { equation = 'acoustic', speed = '1 + x' }",
        ] {
            cases.push(case(BOX_2D, rest, order, "[16, 23]"));
        }
        for rest in ["", "boundary.all = 'neumann'", ROUGH] {
            cases.push(case(CURVED_2D, rest, order, "[18, 23]"));
        }
    }
    for (number, case) in cases.iter().enumerate() {
        let (patch, operator) = (&case.grid.patches[0], &case.operator);
        let entry = |node: usize| operator.layouts[0].entry(patch.index(node));
        let (mass, stiffness) = on_paper(case);
        let is_unknown = |node: usize| patch.is_unknown(patch.index(node));
        for node in (0..mass.len()).filter(|&node| is_unknown(node)) {
            assert!((operator.mass[entry(node)] / mass[node] - 1.0).abs() < 1e-11);
            let mut row: BTreeMap<_, _> = case.row(entry(node)).into_iter().collect();
            let size: f64 = row.values().map(|value| value.abs()).sum();
            assert!(size <= operator.row_sum_bound * (1.0 + 1e-12));
            for (&(_, other), value) in stiffness.range((node, 0)..(node + 1, 0)) {
                if is_unknown(other) {
                    *row.entry(entry(other) as u32).or_default() -= value / mass[node];
                }
            }
            assert!(
                largest(row.into_values()) < 1e-11 * size,
                "case {number}, node {node}"
            );
        }
    }
}

#[test]
fn stiffness_is_symmetric_and_semidefinite() {
    let open = "boundary = { all = 'neumann', r_min = 'absorbing', s_max = 'absorbing' }\n";
    for order in [2, 4, 6] {
        for (walls, null_space) in [("boundary.all = 'neumann'\n", 1), ("", 0), (open, 0)] {
            let case = Case::new(&format!(
                "omega = 60\ngrid = {{ order = {order}, cells = [16, 16], accuracy = 0.1 }}\n\
                 {CURVED_2D}{walls}{ROUGH}"
            ));
            let (unknowns, mass) = (case.unknowns(), &case.operator.mass);
            let mut matrix = Mat::<f64>::zeros(unknowns.len(), unknowns.len());
            for (i, &(entry, _)) in unknowns.iter().enumerate() {
                for (other, value) in case.row(entry) {
                    let j = unknowns.partition_point(|it| it.0 < other as usize);
                    matrix[(i, j)] = -value * (mass[entry] / mass[other as usize]).sqrt();
                }
            }
            assert!((&matrix - matrix.transpose()).norm_max() < 1e-12 * matrix.norm_max());
            let spectrum = matrix.self_adjoint_eigenvalues(faer::Side::Lower).unwrap();
            assert!(
                spectrum[0] > -1e-8 && spectrum[null_space] > 1e-3,
                "{:?}",
                &spectrum[..2]
            );
            assert!(spectrum[spectrum.len() - 1] <= case.operator.row_sum_bound);
        }
    }
}

#[test]
fn boxes_take_the_fast_form() {
    let far_box = "domain = { kind = 'box', min = [5e5, -0.3], max = [500001.1, 0.7] }\n";
    for (order, walls) in [
        (2, "neumann"),
        (4, "dirichlet"),
        (4, "absorbing"),
        (6, "absorbing"),
    ] {
        let case = case(
            far_box,
            &format!("boundary.all = '{walls}'"),
            order,
            "[30, 37]",
        );
        let stencil = &case.operator.stencil;
        assert!(stencil.rim_rows.is_empty());
        let Interior::Separable {
            tables,
            weight: None,
        } = &stencil.panels[0].1
        else {
            panic!("the interior has per-node arrays");
        };
        for (table, core) in [&tables[0], &tables[2]]
            .into_iter()
            .zip(&case.grid.patches[0].core)
        {
            for i in core.start + 6..core.end - 6 {
                assert_eq!(table[order / 2][i], 0.0);
                assert!((0..=order).all(|d| table[d][i] == table[order - d][core.start + 6]));
            }
        }
    }
}

#[test]
fn an_orthogonal_mapping_has_no_mixed_terms() {
    let turned =
        "domain = { kind = 'mapped', x = '100 + 0.6*exp(r) - 0.8*s', y = '0.8*exp(r) + 0.6*s' }\n";
    let case = case(turned, "", 6, "[200, 40]");
    let interior = &case.operator.stencil.panels[0].1;
    assert!(matches!(interior, Interior::General { mixed, .. } if mixed.is_empty()));
}
