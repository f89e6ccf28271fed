//! Nothing that is described may be lost between nodes, on any kind of grid.

use std::f64::consts::PI;

use faer::{Mat, Side};

use super::*;
use crate::grid::Design;

const SQUARE: &str = "min = [0, 0], max = [1, 1]";
const CUBE: &str = "min = [0, 0, 0], max = [1, 1, 1]";
/// The same shapes, with crooked grid lines.
const CROOKED_SQUARE: &str = "kind = 'mapped', x = '(r + 1)/2 + 0.04*sin(pi*r)*cos(2*s)', y = '(s + 1)/2 + 0.03*sin(pi*s)*r'";
const CROOKED_CUBE: &str = "kind = 'mapped', x = '(r + 1)/2 + 0.04*sin(pi*r)*cos(s + t)', y = '(s + 1)/2', z = '(t + 1)/2'";
const HOLED_SQUARE: &str =
    "min = [0, 0], max = [1, 1], hole = [{ center = [0.55, 0.5], radius = 0.1 }]";
/// So low that the field is all but steady.
const OMEGA: f64 = 1e-3;

/// A grid of the unit square or cube.
#[derive(Clone, Copy, Debug)]
struct Kind {
    format: usize,
    domain: &'static str,
    grid: &'static str,
}

const KINDS: [Kind; 9] = [
    Kind::new(2, SQUARE, "cells = 17"),
    Kind::new(1, SQUARE, "cells = 17"),
    Kind::new(1, SQUARE, "cells = 23, order = 6"),
    Kind::new(1, CROOKED_SQUARE, "cells = 23"),
    Kind::new(2, CROOKED_SQUARE, "cells = 23, order = 2"),
    Kind::new(1, HOLED_SQUARE, "spacing = 0.03"),
    Kind::new(2, CUBE, "cells = [11, 9, 9]"),
    Kind::new(1, CUBE, "cells = [13, 4, 4], order = 2"),
    Kind::new(1, CROOKED_CUBE, "cells = [13, 6, 6], order = 2"),
];

impl Kind {
    const fn new(format: usize, domain: &'static str, grid: &'static str) -> Self {
        Self {
            format,
            domain,
            grid,
        }
    }

    fn dim(self) -> usize {
        2 + usize::from([CUBE, CROOKED_CUBE].contains(&self.domain))
    }

    fn volume(self) -> f64 {
        1.0 - f64::from(self.domain == HOLED_SQUARE) * PI * 0.01
    }

    fn toml(self, rest: &str) -> String {
        let Self {
            format,
            domain,
            grid,
        } = self;
        format!(
            "format = {format}\nomega = {OMEGA}\ndomain = {{ {domain} }}\ngrid = {{ {grid} }}\noutput.basis = true\nmedium.equation = 'acoustic'\nboundary.all = 'neumann'\n{rest}"
        )
    }

    fn case(self, rest: &str) -> Case {
        Case::new(&self.toml(rest))
    }

    fn point(self, [x, y]: [f64; 2]) -> Point {
        [x, y, 0.4 * (self.dim() - 2) as f64]
    }

    /// Each source's field, far from them all.
    fn heard(self, rest: &str) -> Vec<f64> {
        let case = self.case(rest);
        let solve = case.factor();
        let heard = |source| {
            case.value(
                &solve(&case.forcing(source).unwrap()),
                self.point([0.93, 0.12]),
            )
            .re
        };
        (0..case.problem.sources.len()).map(heard).collect()
    }

    #[track_caller]
    fn assert_near(self, found: f64, wanted: f64, tolerance: f64) {
        assert!(
            (found / wanted - 1.0).abs() < tolerance,
            "{found} for {wanted} on {self:?}"
        );
    }
}

/// A layer across the first axis, which passes through the collar of the hole.
fn layer(thickness: f64, value: f64) -> String {
    format!("'if(x > 0.403 && x < 0.403 + {thickness}, {value}, 1)'")
}

/// Between rigid walls a slow source S raises the pressure evenly, to S/(ω² ∫m).
#[test]
fn a_thin_layer_keeps_its_mass() {
    for kind in KINDS {
        for (thickness, speed) in [(0.002, 0.05), (0.02, 0.5)] {
            let rest = format!(
                "medium.speed = {}\nsource = [{{ kind = 'field', values = 1 }}]",
                layer(thickness, speed)
            );
            let added = kind.volume() / (OMEGA * OMEGA * kind.heard(&rest)[0]) - kind.volume();
            kind.assert_near(added, thickness * (speed.powi(-2) - 1.0), 0.02);
        }
    }
}

#[test]
fn sources_narrower_than_a_cell_keep_their_strength() {
    for kind in KINDS {
        let at = &kind.point([0.271, 0.613])[..kind.dim()];
        let heard = kind.heard(&format!(
            "source = [
                {{ kind = 'point', at = {at:?} }},
                {{ kind = 'gaussian', at = {at:?}, width = 1e-3, amplitude = 1 }},
                {{ kind = 'field', values = '(x > 0.403) * (x < 0.404)' }},
                {{ kind = 'field', values = '(x < 1e-3) * (abs(y - 0.3) < 0.11)' }},
            ]"
        ));
        let strengths = [
            1.0,
            (PI.sqrt() * 1e-3).powi(kind.dim() as i32),
            1e-3,
            0.22e-3,
        ];
        for (heard, strength) in heard.into_iter().zip(strengths) {
            kind.assert_near(heard * OMEGA * OMEGA * kind.volume(), strength, 0.04);
        }
    }
}

/// A unit of steady flux through a unit of area loses ∫ρ dx of pressure.
#[test]
fn a_thin_layer_keeps_its_stiffness() {
    for kind in KINDS {
        let side = if kind.domain.contains("mapped") {
            "r_min"
        } else {
            "x_min"
        };
        let heard = |density: &str| {
            kind.heard(&format!("medium.density = {density}\nboundary.{side} = 'dirichlet'\nsource = [{{ kind = 'field', values = '(x > 0.8) * 5' }}]"))[0]
        };
        let without = heard("1");
        // Around the hole the flux is uneven, unless the layer is what holds it back.
        let layers = [(0.004, 1e4), (0.03, 2.5)];
        for (thickness, density) in layers
            .into_iter()
            .take(1 + usize::from(kind.domain != HOLED_SQUARE))
        {
            kind.assert_near(
                without - heard(&layer(thickness, density)),
                thickness * (density - 1.0),
                // A wall that crosses an overlap of patches leaks a little.
                if kind.domain == HOLED_SQUARE {
                    0.1
                } else {
                    0.03
                },
            );
        }
    }
}

#[test]
fn jumps_leave_a_single_grid_symmetric_and_semidefinite() {
    let shapes = [
        "x + 0.3*y + 0.2*z < 0.47",
        "hypot(x - 0.4, y - 0.45) < 0.23",
        "abs(x - 0.2*y - 0.08) < 0.004",
    ];
    for kind in KINDS.into_iter().filter(|kind| kind.domain != HOLED_SQUARE) {
        for (shape, density) in shapes
            .into_iter()
            .flat_map(|shape| [2.8, 1e-3, 6500.0].map(|it| (shape, it)))
        {
            let shape = if kind.dim() == 2 {
                shape.replace('z', "0")
            } else {
                shape.into()
            };
            let case = kind.case(&format!("medium.density = 'if({shape}, {density}, 1)'"));
            let entries: Vec<usize> = case.unknowns().into_iter().map(|it| it.0).collect();
            let mut matrix = Mat::<f64>::zeros(entries.len(), entries.len());
            for (i, &entry) in entries.iter().enumerate() {
                for (other, value) in case.row(entry) {
                    let (mass, other) = (&case.operator.mass, other as usize);
                    matrix[(i, entries.binary_search(&other).unwrap())] -=
                        (mass[entry] / mass[other]).sqrt() * value;
                }
            }
            let (size, about) = (
                matrix.norm_max(),
                format!("{density} where {shape} on {kind:?}"),
            );
            assert!(
                (&matrix - matrix.transpose()).norm_max() < 1e-12 * size,
                "{about}"
            );
            (0..entries.len()).for_each(|i| matrix[(i, i)] += 1e-10 * size);
            assert!(matrix.llt(Side::Lower).is_ok(), "{about}");
        }
    }
}

/// Whether the operator is the one that takes the medium's values at the nodes.
fn is_as_sampled(problem: Problem) -> bool {
    let design = Designer::new(&problem).unwrap().first(&problem).unwrap();
    let [averaged, sampled] = [true, false].map(|is_averaged| {
        let grid = Grid::build(
            &problem,
            &Design {
                is_averaged,
                ..design
            },
            OMEGA,
            1 << 24,
        )
        .unwrap();
        Case::on(problem.clone(), grid).unwrap()
    });
    let is_same_row = |&(entry, _): &(usize, Point)| averaged.row(entry) == sampled.row(entry);
    averaged.operator.mass == sampled.operator.mass && sampled.unknowns().iter().all(is_same_row)
}

#[test]
fn format_1_averages_only_what_the_nodes_miss() {
    for kind in KINDS.into_iter().filter(|kind| kind.format == 1) {
        let with = |rest: &str| is_as_sampled(Problem::from_toml(&kind.toml(rest)).unwrap());
        assert!(
            with("medium.speed = '1 + 0.3*sin(3*x + y)'\nmedium.density = 'exp(x*y)'"),
            "{kind:?}"
        );
        assert!(
            !with(&format!("medium.density = {}", layer(0.004, 3.0))),
            "{kind:?}"
        );
    }
    let mut random = fastrand::Rng::with_seed(3);
    for (samples, are_on_nodes) in [(18, true), (52, false)] {
        let speed = ndarray::ArrayD::from_shape_fn(vec![samples; 2], |_| 1.0 + random.f64());
        let problem =
            crate::ProblemBuilder::from_toml(&KINDS[1].toml("")).array("medium.speed", speed);
        assert_eq!(is_as_sampled(problem.build().unwrap()), are_on_nodes);
    }
}
