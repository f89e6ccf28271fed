//! Random problems against exact solutions: each meets `grid.accuracy` or warns, and its estimate
//! is never under a third of the true error. `WH_GPU_SEEDS=1000` tries that many of each kind.

mod exact;

use std::f64::consts::TAU;

use fastrand::Rng;

use crate::library::{solve_first, try_solver};
use exact::{Axis, Layer, Scene, Side};

const WALLS: [Side; 2] = [Side::Dirichlet, Side::Neumann];
/// Speed and density: water, fat, rubber, sand, bone and plasterboard.
const MILD: [(f64, f64); 6] = [
    (1500.0, 1000.0),
    (1450.0, 950.0),
    (1000.0, 1100.0),
    (1800.0, 1800.0),
    (2800.0, 1850.0),
    (1600.0, 800.0),
];
/// Air, foam, water, plasterboard and steel.
const STRONG: [(f64, f64); 5] = [
    (343.0, 1.2),
    (250.0, 30.0),
    (1500.0, 1000.0),
    (1600.0, 800.0),
    (5900.0, 7800.0),
];

/// Lengths are in the shortest wavelength.
#[derive(Debug)]
struct Trial {
    scene: Scene,
    receivers: Vec<Vec<f64>>,
    accuracy: f64,
}

impl Trial {
    fn toml(&self) -> String {
        let Self {
            scene,
            receivers,
            accuracy,
        } = self;
        let by_layer = |value: fn(&Layer) -> f64| {
            let (last, others) = scene.layers.split_last().unwrap();
            let choice =
                |rest, layer: &Layer| format!("if(x < {}, {}, {rest})", layer.end, value(layer));
            others.iter().rfold(value(last).to_string(), choice)
        };
        let sides = scene.axes.iter().zip(["x", "y", "z"]).map(|(axis, name)| {
            let [low, high] = axis.sides;
            format!("{name}_min = '{low:?}', {name}_max = '{high:?}'").to_lowercase()
        });
        let lengths: Vec<f64> = scene.axes.iter().map(|axis| axis.length).collect();
        format!(
            "format = 2
            frequency = 1
            domain = {{ min = {:?}, max = {lengths:?} }}
            grid.accuracy = {accuracy}
            medium = {{ equation = 'acoustic', speed = '{}', density = '{}', damping = {} }}
            boundary = {{ {} }}
            source = [{{ kind = 'point', at = {:?} }}]
            receivers.points = {receivers:?}",
            vec![0; lengths.len()],
            by_layer(|layer| layer.speed),
            by_layer(|layer| layer.density),
            scene.damping,
            Vec::from_iter(sides).join(", "),
            scene.source,
        )
    }

    /// The largest field within a wavelength, away from the source and not behind a dense wall.
    fn field_around(&self, point: &[f64]) -> f64 {
        let scene = &self.scene;
        let own = scene.layer_at(point[0]);
        let is_heard = |x: f64| {
            let other = scene.layer_at(x);
            let is_alike =
                |layer: &Layer| (layer.density / scene.layers[own].density).ln().abs() < 1.0;
            scene.layers[own.min(other)..=own.max(other)]
                .iter()
                .all(is_alike)
        };
        let mut largest = scene.field(point).norm();
        for (k, axis) in scene.axes.iter().enumerate() {
            for step in [-1.0, -0.6, -0.25, 0.25, 0.6, 1.0] {
                let mut other = point.to_vec();
                other[k] = (point[k] + step * scene.layers[own].speed).clamp(0.0, axis.length);
                if scene.gap(&other) > 0.3 && is_heard(other[0]) {
                    largest = largest.max(scene.field(&other).norm());
                }
            }
        }
        largest
    }

    /// Whether it warned, and the promise that it broke, if any.
    fn run(&self) -> (bool, Option<String>) {
        /// Beside the strongest receiver, a field that is fainter than this is not promised.
        const FAINTEST: f64 = 1e-5;
        let (mut solver, warnings) = try_solver(&self.toml(), &[], "cpu").unwrap();
        let solution = solve_first(&mut solver);
        let around: Vec<f64> = self
            .receivers
            .iter()
            .map(|point| self.field_around(point))
            .collect();
        let floor = FAINTEST * around.iter().copied().fold(0.0, f64::max);
        let error = |n: usize| {
            (solution.receivers[n] - self.scene.field(&self.receivers[n])).norm()
                / around[n].max(floor)
        };
        let error = (0..around.len()).map(error).max_by(f64::total_cmp).unwrap();
        let estimate = solver.frequency_report().estimated_error.unwrap();
        let has_warned = warnings.lock().unwrap().contains("grid.accuracy");
        let holds = solution.report.converged
            && (error <= self.accuracy || has_warned)
            && estimate >= error / 3.0;
        let failure = || {
            format!(
                "error {error:.1e}, estimate {estimate:.1e}, converged {}:\n{}",
                solution.report.converged,
                self.toml()
            )
        };
        (has_warned, (!holds).then(failure))
    }
}

#[track_caller]
fn assert_promises(seeds: u64, draw: impl Fn(&mut Rng) -> Trial) {
    let seeds = std::env::var("WH_GPU_SEEDS").map_or(seeds, |count| count.parse().unwrap());
    let (mut warned, mut failures) = (0, Vec::new());
    for seed in 0..seeds {
        let (has_warned, failure) = draw(&mut Rng::with_seed(seed)).run();
        println!(
            "seed {seed} holds: {}, warns: {has_warned}",
            failure.is_none()
        );
        warned += u64::from(has_warned);
        failures.extend(failure.map(|failure| format!("seed {seed}: {failure}")));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(
        4 * warned <= seeds,
        "warning {warned} times in {seeds} is no way to keep a promise"
    );
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Even in the logarithm.
fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.f64())
}

/// Often within a cell of a side.
fn place(rng: &mut Rng, axes: &[Axis]) -> Vec<f64> {
    let along = |axis: &Axis| {
        let (anywhere, close) = (axis.length * rng.f64(), axis.length.min(0.25) * rng.f64());
        pick(
            rng,
            &[anywhere, anywhere, anywhere, close, axis.length - close],
        )
    };
    axes.iter().map(along).collect()
}

/// One for each reach, drawn within that distance of the source along each axis.
fn receivers(rng: &mut Rng, scene: &Scene, reaches: &[f64]) -> Vec<Vec<f64>> {
    let draw = |&reach: &f64| loop {
        let mut point = place(rng, &scene.axes);
        for (x, source) in point.iter_mut().zip(&scene.source) {
            *x = source + (*x - source).clamp(-reach * rng.f64(), reach * rng.f64());
        }
        if scene.gap(&point) > 0.05 {
            return point;
        }
    };
    reaches.iter().map(draw).collect()
}

fn uniform(rng: &mut Rng, axes: Vec<Axis>, source: Vec<f64>) -> Trial {
    let scene = Scene {
        layers: vec![Layer {
            end: axes[0].length,
            speed: 1.0,
            density: 1.0,
        }],
        damping: TAU * pick(rng, &[0.0, 0.0, 0.0, 0.003, 0.05, 0.5]),
        axes,
        source,
    };
    Trial {
        receivers: receivers(rng, &scene, &[0.25, 0.7, 3.0, 1e3, 1e3, 1e3]),
        accuracy: pick(rng, &[3e-2, 1e-2, 1e-2, 1e-3, 1e-4][..7 - scene.axes.len()]),
        scene,
    }
}

fn any_box(rng: &mut Rng, dim: usize, longest: f64) -> Trial {
    let openness = pick(rng, &[0.0, 0.4, 0.4, 0.7, 1.0]);
    let axis = |_| Axis {
        length: between(rng, 0.4, longest),
        sides: [(); 2].map(|()| {
            if rng.f64() < openness {
                Side::Absorbing
            } else {
                pick(rng, &WALLS)
            }
        }),
    };
    let axes: Vec<Axis> = (0..dim).map(axis).collect();
    let source = place(rng, &axes);
    uniform(rng, axes, source)
}

/// The source lies beside a long absorbing side, and so do some of the receivers.
fn grazing(rng: &mut Rng) -> Trial {
    let (length, far_side) = (
        between(rng, 10.0, 40.0),
        pick(rng, &[Side::Absorbing, Side::Neumann]),
    );
    let axes = vec![
        Axis {
            length,
            sides: [Side::Absorbing; 2],
        },
        Axis {
            length: between(rng, 0.5, 3.0),
            sides: [Side::Absorbing, far_side],
        },
    ];
    let source = vec![rng.f64(), 0.3 * rng.f64()];
    let mut trial = uniform(rng, axes, source);
    trial
        .receivers
        .extend([vec![length, 0.0], vec![length / 3.0, 0.1]]);
    trial
}

/// Layers across a duct, from a two-hundredth of a wavelength thick. Where the duct is wide, its
/// modes meet them obliquely.
fn stack(rng: &mut Rng, materials: &[(f64, f64)], dim: usize, widest: f64) -> Trial {
    let (count, mut material, mut end) = (rng.usize(2..=5), rng.usize(..materials.len()), 0.0);
    let mut layers = Vec::new();
    for n in 0..count {
        end += between(rng, if n == 0 || n + 1 == count { 0.7 } else { 0.005 }, 2.0);
        material = (material + rng.usize(1..materials.len())) % materials.len();
        let (speed, density) = materials[material];
        layers.push(Layer {
            end,
            speed,
            density,
        });
    }
    let slowest = layers.iter().map(|it| it.speed).fold(f64::MAX, f64::min);
    layers.iter_mut().for_each(|layer| layer.speed /= slowest);
    let sides = [(); 2].map(|()| {
        if rng.f64() < 0.7 {
            Side::Absorbing
        } else {
            pick(rng, &WALLS)
        }
    });
    let mut axes = vec![Axis { length: end, sides }];
    axes.extend((1..dim).map(|_| Axis {
        length: between(rng, 0.1, widest),
        sides: [Side::Neumann; 2],
    }));
    let mut source = place(rng, &axes);
    source[0] = layers[0].end * rng.f64();
    let scene = Scene {
        axes,
        layers,
        damping: 0.0,
        source,
    };
    let mut receivers = receivers(rng, &scene, &[1e3; 4]);
    // Behind the stack, and on its last interface.
    let behind = scene.layers[count - 2].end;
    for x in [behind.midpoint(end), behind + 1e-9] {
        receivers.push([&[x], &receivers[0][1..]].concat());
    }
    receivers.retain(|point| scene.gap(point) > 0.05);
    Trial {
        scene,
        receivers,
        accuracy: pick(rng, &[3e-2, 1e-2, 1e-2]),
    }
}

#[test]
fn boxes_and_ducts_in_2d() {
    assert_promises(60, |rng| any_box(rng, 2, 10.0));
}

#[test]
fn boxes_and_ducts_in_3d() {
    assert_promises(12, |rng| any_box(rng, 3, 3.0));
}

#[test]
fn waves_that_graze_an_absorbing_side() {
    assert_promises(10, grazing);
}

#[test]
fn stacks_of_tissue_rock_and_water() {
    assert_promises(16, |rng| stack(rng, &MILD, 2, 1.2));
}

#[test]
fn stacks_from_air_to_steel() {
    assert_promises(8, |rng| Trial {
        accuracy: 3e-2,
        ..stack(rng, &STRONG, 2, 0.2)
    });
}

#[test]
fn stacks_in_3d() {
    assert_promises(4, |rng| stack(rng, &MILD, 3, 0.4));
}

#[test]
fn a_wave_that_fades_fast_is_right_where_it_is_faint() {
    let open = || Axis {
        length: 2.0,
        sides: [Side::Absorbing; 2],
    };
    for damping in [8.0, 20.0, 50.0] {
        let mut trial = uniform(
            &mut Rng::with_seed(0),
            vec![open(), open()],
            vec![0.52, 0.97],
        );
        // The wave falls by these many factors of e on its way.
        let beyond = |fall: f64| vec![0.52 + fall / (TAU * f64::sqrt(damping / 2.0)), 0.97];
        trial.receivers = [4.0, 8.0, 12.0].map(beyond).to_vec();
        (trial.scene.damping, trial.accuracy) = (TAU * damping, 1e-2);
        let solution = solve_first(&mut try_solver(&trial.toml(), &[], "cpu").unwrap().0);
        for (found, point) in solution.receivers.iter().zip(&trial.receivers) {
            let error = (found / trial.scene.field(point) - 1.0).norm();
            assert!(error < 2e-2, "{error} at {point:?}, for {damping}");
        }
    }
}
