//! Wide steps against the interior's own rows, on interiors with random coefficients.

use num_complex::Complex64;

use super::*;
use crate::grid::fitted::{LAYER_SHIFT, Mirrored, RADII, Stretch, Taps, per_sigma};
use crate::operator::{Fitted, Interior, Panel, ROW_ALIGN};
use crate::problem::Condition;

const FACTORS: [f64; 3] = [1.5, -0.9, 0.1];
const PUSHES: [f64; 2] = [0.3, -0.2];
const WEIGHTS: [f64; 3] = [0.1, 0.2, 0.3];
/// The phase of one step.
const THETA: f64 = std::f64::consts::FRAC_PI_3;
/// After these, the layer's filters have forgotten their start to rounding. Whole periods.
const SETTLING_STEPS: usize = 48;
const LEAPFROG_STEPS: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Medium {
    Uniform,
    Speed,
    /// With a shift and damping too.
    Density,
}

#[derive(Debug)]
pub(crate) struct Case {
    pub radius: usize,
    /// Each dimension's nodes and ends.
    pub axes: Vec<(usize, [Condition; 2])>,
    pub medium: Medium,
    pub columns: usize,
}

fn line(&(nodes, ends): &(usize, [Condition; 2])) -> Mirrored {
    let stretch = |node: usize| {
        let in_layer =
            |end: usize, depth| ends[end] == Condition::Absorbing && depth <= (nodes / 4).min(9);
        match in_layer(0, node) || in_layer(1, nodes - 1 - node) {
            true => Stretch {
                sigma: 1.0 + 0.5 * noise(1, node),
                slope: noise(2, node),
                per_sigma: per_sigma(LAYER_SHIFT, 1.0.into()),
            },
            false => Stretch::default(),
        }
    };
    Mirrored {
        spacing: 1.0,
        ends,
        stretch: (0..nodes).map(stretch).collect(),
    }
}

struct Fixture {
    panel: Panel,
    interior: Fitted<f64>,
    /// 1 at an unknown, else 0.
    mask: Vec<f64>,
}

impl Fixture {
    fn new(case: &Case) -> Self {
        let mut axes: [Option<Mirrored>; 3] = Default::default();
        for (&axis, given) in Panel::axes_of(case.axes.len() == 3).iter().zip(&case.axes) {
            axes[axis] = Some(line(given));
        }
        let shape = axes
            .each_ref()
            .map(|line| line.as_ref().map_or(1, Mirrored::nodes));
        let is_open = axes[2].as_ref().is_some_and(Mirrored::is_open);
        let pitch =
            (shape[2] + usize::from(is_open) * (case.radius - 2)).next_multiple_of(ROW_ALIGN);
        let mut panel = Panel {
            offset: 0,
            shape,
            pitch,
        };
        panel.offset = panel.guard(0);
        let slots = panel.size() + 2 * panel.offset;
        let is_unknown = |entry: usize| {
            let local = entry.wrapping_sub(panel.offset);
            let index = [
                local / panel.strides()[0],
                local / pitch % shape[1],
                local % pitch,
            ];
            (0..3).all(|k| {
                axes[k]
                    .as_ref()
                    .is_none_or(|line| line.is_unknown(index[k]))
            })
        };
        let mask: Vec<f64> = (0..slots.next_multiple_of(VECTOR_ALIGN))
            .map(|i| is_unknown(i).into())
            .collect();
        let positive = |seed, i| 1.0 + 0.7 * noise(seed, i);
        let at_unknowns = |seed| (0..slots).map(|i| mask[i] * positive(seed, i)).collect();
        let resistances = |axis: usize| {
            let slots = if axes[axis].is_some() { 0..slots } else { 0..0 };
            slots.map(|i| positive(5 + axis as u64, i)).collect()
        };
        let interior = Fitted {
            taps: Taps::fitted(case.radius, 1.5),
            factors: [0, 1, 2].map(|axis| f64::from(axes[axis].is_some()) * [1.0, 1.3, 0.8][axis]),
            weight: (case.medium != Medium::Uniform).then(|| at_unknowns(3)),
            shift: (case.medium == Medium::Density).then(|| at_unknowns(4)),
            resistances: (case.medium == Medium::Density).then(|| [0, 1, 2].map(resistances)),
            axes,
        };
        Self {
            panel,
            interior,
            mask,
        }
    }

    fn stencil(&self) -> Arc<Stencil<f64>> {
        Arc::new(Stencil {
            len: self.mask.len(),
            radius: self.interior.taps.radius(),
            d1: Vec::new(),
            panels: vec![(self.panel, Interior::Fitted(self.interior.clone()))],
            rim: Sparse::new(),
            rim_rows: Vec::new(),
        })
    }

    fn field(&self, seed: u64, columns: usize) -> Host {
        let masked = |values: Vec<f64>| {
            values
                .iter()
                .zip(&self.mask)
                .map(|(value, mask)| value * mask)
                .collect()
        };
        random(seed, self.mask.len(), columns)
            .into_iter()
            .map(masked)
            .collect()
    }

    /// L's complex row at an entry, times u.
    fn row_times(&self, entry: usize, u: &[f64]) -> Complex64 {
        let mut sum = Complex64::ZERO;
        if self.mask[entry] > 0.0 {
            self.interior
                .row(&self.panel, entry, |column, value| sum += value * u[column]);
        }
        sum
    }
}

/// A fixture on a device, with what its steps share.
struct Bench<'a> {
    device: &'a dyn Device,
    stencil: Resident,
    forces: [Block; 2],
    damping: Option<Block>,
    states: Option<Block>,
}

impl<'a> Bench<'a> {
    fn new(device: &'a dyn Device, fixture: &Fixture, case: &Case) -> Self {
        let states = fixture.interior.states(&fixture.panel).len();
        let damping = || {
            device
                .vector(fixture.mask.len(), &|i| damping(case, i))
                .unwrap()
        };
        Self {
            device,
            stencil: device.stencil(&fixture.stencil()).unwrap(),
            forces: [1, 2].map(|seed| upload(device, &fixture.field(seed, case.columns))),
            damping: (case.medium == Medium::Density).then(damping),
            states: (states > 0).then(|| device.block(states, case.columns).unwrap()),
        }
    }

    fn stepped(&self) -> Option<Layer<View<'_>>> {
        let half_step = (THETA / 2.0).tan();
        let states = self.states.as_ref()?.all();
        Some(Layer::Stepped {
            states,
            half_step,
            shift: LAYER_SHIFT,
        })
    }

    /// Every step has one form, so that few shaders are compiled.
    fn step<'s>(
        &'s self,
        [current, next, sum]: [&'s Block; 3],
        layer: Layer<View<'s>>,
    ) -> Step<'s> {
        Step {
            damping: self.damping.as_ref().map(Block::all),
            forces: (0..2).map(|k| (PUSHES[k], self.forces[k].all())).collect(),
            filters: vec![(WEIGHTS, sum.all())],
            layer,
            ..Step::new(current.all(), next.all(), FACTORS)
        }
    }

    /// Both levels and the filter's sum after some leapfrog steps. The CPU sweeps those of a call together.
    fn leapfrog(&self, fixture: &Fixture, columns: usize, steps_a_call: usize) -> Vec<f64> {
        let device = self.device;
        self.states
            .iter()
            .for_each(|states| device.zero(states.all()));
        let blocks = [7, 8, 9].map(|seed| upload(device, &fixture.field(seed, columns)));
        let layer = self.stepped().unwrap_or(Layer::Real);
        let step = |n: usize| self.step([&blocks[n % 2], &blocks[1 - n % 2], &blocks[2]], layer);
        let steps = Vec::from_iter((0..LEAPFROG_STEPS).map(step));
        (steps.chunks(steps_a_call)).for_each(|steps| device.steps(&self.stencil, steps));
        let all = blocks
            .iter()
            .flat_map(|block| (0..columns).map(|c| block.column(c)));
        all.flat_map(|column| device.download(column).unwrap())
            .collect()
    }
}

fn damping(case: &Case, entry: usize) -> f64 {
    f64::from(case.medium == Medium::Density) * noise(9, entry).abs() / 4.0
}

/// One step with each form of the layer against L's rows, and several against the CPU's single ones in f64.
/// The stepped layer is driven at its frequency until it settles, when it must act as the rows do.
pub(crate) fn check_fitted(device: &dyn Device, case: &Case) {
    println!("{case:?}");
    let fixture = Fixture::new(case);
    let bench = Bench::new(device, &fixture, case);
    let [force0, force1, real, imag, old, sum] =
        [1, 2, 3, 4, 5, 6].map(|seed| fixture.field(seed, case.columns));
    let each = |value: &dyn Fn(usize, usize) -> f64| -> Host {
        let column = |c| (0..fixture.mask.len()).map(|i| value(c, i)).collect();
        (0..case.columns).map(column).collect()
    };
    let check = |layer, lu: &dyn Fn(usize, usize) -> f64| {
        let blocks = [&real, &old, &sum].map(|host| upload(device, host));
        device.steps(&bench.stencil, &[bench.step(blocks.each_ref(), layer)]);
        let new = each(&|c, i| {
            let pushed = dot(&PUSHES, &[force0[c][i], force1[c][i]]);
            let level = dot(&FACTORS, &[real[c][i], old[c][i], lu(c, i)]) + pushed;
            level - damping(case, i) * (level - old[c][i])
        });
        assert_holds(device, &blocks[1], &new);
        let filtered = each(&|c, i| sum[c][i] + dot(&WEIGHTS, &[old[c][i], real[c][i], new[c][i]]));
        assert_holds(device, &blocks[2], &filtered);
    };
    check(Layer::Real, &|c, i| fixture.row_times(i, &real[c]).re);
    if let Some(stepped) = bench.stepped() {
        check(Layer::Imaginary, &|c, i| fixture.row_times(i, &real[c]).im);
        let phase = |n: usize| {
            let (sin, cos) = (n as f64 * THETA).sin_cos();
            upload(device, &each(&|c, i| cos * real[c][i] + sin * imag[c][i]))
        };
        let period: Vec<Block> = (0..6).map(phase).collect();
        let [next, sum] = [&old, &sum].map(|host| upload(device, host));
        for current in period.iter().cycle().take(SETTLING_STEPS) {
            device.steps(
                &bench.stencil,
                &[bench.step([current, &next, &sum], stepped)],
            );
        }
        check(stepped, &|c, i| {
            fixture.row_times(i, &real[c]).re - fixture.row_times(i, &imag[c]).im
        });
    }
    let twin = open("cpu", Precision::F64).unwrap();
    let wanted = Bench::new(&*twin, &fixture, case).leapfrog(&fixture, case.columns, 1);
    assert_close(
        device,
        &bench.leapfrog(&fixture, case.columns, LEAPFROG_STEPS),
        &wanted,
    );
}

fn random_case(rng: &mut fastrand::Rng, radius: usize, dim: usize, medium: Medium) -> Case {
    let ends = [
        Condition::Dirichlet,
        Condition::Neumann,
        Condition::Absorbing,
        Condition::Absorbing,
    ];
    let most = if dim == 2 { 60 } else { 18 };
    let axis = |_| {
        (
            rng.usize(4..most),
            [0; 2].map(|_| ends[rng.usize(..ends.len())]),
        )
    };
    Case {
        radius,
        axes: (0..dim).map(axis).collect(),
        medium,
        columns: rng.usize(1..=3),
    }
}

#[test]
fn wide_steps_match_their_rows() {
    let mut rng = fastrand::Rng::with_seed(3);
    let devices = every_device();
    let mut count = 0;
    for radius in RADII {
        for dim in [2, 3] {
            for medium in [Medium::Uniform, Medium::Speed, Medium::Density] {
                let case = random_case(&mut rng, radius, dim, medium);
                // Compiling shaders is slow, so the adapter takes a sample, and fewer in f64.
                let chosen = 2 + usize::from(count % 5 == 0) + usize::from(count == 20);
                for device in devices.iter().take(chosen) {
                    check_fitted(&**device, &case);
                }
                count += 1;
            }
        }
    }
}

#[test]
fn wide_steps_match_their_rows_where_threads_share_slabs_and_rows() {
    use Condition::{Absorbing, Dirichlet, Neumann};
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(2)
        .build()
        .unwrap();
    // Rows of whole wide registers, whose layers fill some halves of them.
    for (nodes, ends, medium) in [
        (32, [Absorbing; 2], Medium::Speed),
        (47, [Dirichlet, Absorbing], Medium::Density),
    ] {
        let case = Case {
            radius: 2,
            axes: vec![
                (50, [Neumann, Absorbing]),
                (52, [Absorbing, Dirichlet]),
                (nodes, ends),
            ],
            medium,
            columns: 1,
        };
        pool.install(|| check_fitted(&*open("cpu", Precision::Mixed).unwrap(), &case));
    }
}

#[test]
fn wide_steps_match_the_assembled_operator_around_a_dense_ball() {
    let operator = operator_of(
        "format = 2\ndomain = { min = [0, 0, 0], max = [12, 4, 5] }\ngrid.cells = [60, 20, 25]
        boundary = { x_min = 'neumann', z_max = 'neumann' }
        medium = { equation = 'acoustic', density = '1 + ((x - 7)^2 + (y - 2)^2 + (z - 4)^2 < 3)' }",
    );
    // It has slabs of level density at both ends, and mixed terms between them.
    assert!(!operator.stencil.rim_rows.is_empty());
    for device in every_device().iter().take(3) {
        check_steps(&**device, &operator, 2);
    }
}

#[test]
fn wide_steps_match_the_assembled_operator_across_an_oblique_contrast() {
    let operator = operator_of(
        "format = 2\ndomain = { min = [0, 0], max = [6, 5] }\nboundary.y_max = 'neumann'\n\
         medium = { equation = 'acoustic', speed = 1, density = 'if(x + 2*y < 8, 1, 50)' }",
    );
    assert!(operator.fitted().is_some());
    for device in every_device().iter().take(3) {
        check_steps(&**device, &operator, 2);
    }
}

#[test]
fn wide_steps_match_the_assembled_operator_where_the_density_is_level_in_parts() {
    for (corners, cells) in [
        ("min = [0, 0], max = [8, 18]", "[30, 70]"),
        ("min = [0, 0, 0], max = [5, 4, 18]", "[18, 14, 70]"),
    ] {
        let operator = operator_of(&format!(
            "format = 2\ndomain = {{ {corners} }}\ngrid.cells = {cells}\nboundary.x_max = 'neumann'
            medium = {{ equation = 'acoustic', density = '2 + (x + {} > 17)' }}",
            if cells.len() > 8 { "z" } else { "y" }
        ));
        for device in every_device().iter().take(2) {
            check_steps(&**device, &operator, 1);
        }
    }
}
