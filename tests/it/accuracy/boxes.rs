//! Random boxes, ducts and stacks of layers. Lengths are in about the shortest wavelength.

use std::f64::consts::{PI, TAU};

use fastrand::Rng;
use wh_gpu::Complex64;

use super::layers::{Axis, Layer, Scene, Side};
use super::{
    Exact, Trial, accuracy, assert_promises, between, contrast, frequencies, impedance, length,
    pick,
};
use crate::library::{solve_first, try_solver};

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
const OPEN: [Side; 2] = [Side::Absorbing; 2];

/// A formula in `x` for one of the layers' quantities.
fn by_layer(layers: &[Layer], x: &str, value: fn(&Layer) -> f64) -> String {
    let (last, others) = layers.split_last().unwrap();
    let choice = |rest, layer: &Layer| format!("if({x} < {}, {}, {rest})", layer.end, value(layer));
    others.iter().rfold(value(last).to_string(), choice)
}

fn formulas(scene: &Scene, x: &str) -> String {
    format!(
        "medium = {{ equation = 'acoustic', speed = '{}', density = '{}', damping = {} }}",
        by_layer(&scene.layers, x, |layer| layer.speed),
        by_layer(&scene.layers, x, |layer| layer.density),
        scene.damping
    )
}

/// The same medium in 2D, as materials in boxes.
fn regions(scene: &Scene) -> String {
    let Layer { speed, density, .. } = scene.layers[0];
    let mut keys = format!(
        "medium = {{ equation = 'acoustic', speed = {speed}, density = {density}, damping = {} }}\n",
        scene.damping
    );
    for (name, pair) in scene.layers.windows(2).enumerate() {
        let (
            start,
            Layer {
                end,
                speed,
                density,
            },
        ) = (pair[0].end, pair[1]);
        keys += &format!(
            "[[material]]\nname = '{name}'\nspeed = {speed}\ndensity = {density}\n\
             [[region]]\nmaterial = '{name}'\nkind = 'box'\nmin = [{start}, -99]\nmax = [{end}, 99]\n"
        );
    }
    keys
}

/// A scene's trial, with its `medium` written one way or another. A source with no place is a plane wave.
fn trial(scene: &Scene, medium: String, sources: &[Vec<f64>], frequencies: Vec<f64>) -> Trial {
    let sides = scene.axes.iter().zip(["x", "y", "z"]).map(|(axis, name)| {
        let [low, high] = axis.sides.map(|side| match side {
            Side::Impedance(ratio) => format!("{{ impedance = [{}, {}] }}", ratio.re, ratio.im),
            plain => format!("'{plain:?}'").to_lowercase(),
        });
        format!("{name}_min = {low}, {name}_max = {high}")
    });
    let lengths = Vec::from_iter(scene.axes.iter().map(|axis| axis.length));
    let source = match sources[0].is_empty() {
        true => "kind = 'plane', direction = [1, 0]".into(),
        false => format!("kind = 'point', at = {sources:?}"),
    };
    let at = |&frequency: &f64| {
        let of_source = |source: &Vec<f64>| -> Box<dyn Exact> {
            Box::new(Scene {
                omega: TAU * frequency,
                source: source.clone(),
                ..scene.clone()
            })
        };
        sources.iter().map(of_source).collect()
    };
    Trial {
        keys: format!(
            "domain = {{ min = {:?}, max = {lengths:?} }}\nboundary = {{ {} }}\nsource = [{{ {source} }}]\n{medium}",
            vec![0; lengths.len()],
            Vec::from_iter(sides).join(", "),
        ),
        exact: frequencies.iter().map(at).collect(),
        frequencies,
        receivers: Vec::new(),
        accuracy: 1e-2,
    }
}

/// With its own source, at the frequency 1.
fn plain_trial(scene: &Scene) -> Trial {
    trial(
        scene,
        formulas(scene, "x"),
        std::slice::from_ref(&scene.source),
        vec![1.0],
    )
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

fn uniform(axes: Vec<Axis>, damping: f64, source: Vec<f64>) -> Scene {
    let layers = vec![Layer {
        end: axes[0].length,
        speed: 1.0,
        density: 1.0,
    }];
    Scene {
        axes,
        layers,
        omega: TAU,
        damping,
        source,
    }
}

fn uniform_trial(rng: &mut Rng, axes: Vec<Axis>, source: Vec<f64>) -> Trial {
    let scene = uniform(
        axes,
        TAU * pick(rng, &[0.0, 0.0, 0.0, 0.003, 0.05, 0.5]),
        source,
    );
    Trial {
        receivers: receivers(rng, &scene, &[0.25, 0.7, 3.0, 1e3, 1e3, 1e3]),
        accuracy: pick(rng, &[3e-2, 1e-2, 1e-2, 1e-3, 1e-4][..7 - scene.axes.len()]),
        ..plain_trial(&scene)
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
    uniform_trial(rng, axes, source)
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
            sides: OPEN,
        },
        Axis {
            length: between(rng, 0.5, 3.0),
            sides: [Side::Absorbing, far_side],
        },
    ];
    let source = vec![rng.f64(), 0.3 * rng.f64()];
    let mut trial = uniform_trial(rng, axes, source);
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
        layers,
        ..uniform(axes, 0.0, source)
    };
    let mut receivers = receivers(rng, &scene, &[1e3; 4]);
    // Behind the stack, and on its last interface.
    let behind = scene.layers[count - 2].end;
    for x in [behind.midpoint(end), behind + 1e-9] {
        receivers.push([&[x], &receivers[0][1..]].concat());
    }
    receivers.retain(|point| scene.gap(point) > 0.05);
    Trial {
        receivers,
        accuracy: pick(rng, &[3e-2, 1e-2, 1e-2]),
        ..plain_trial(&scene)
    }
}

/// Layers that start with the background, whose contrasts range from faint to `most` in density.
fn beds(rng: &mut Rng, count: usize, most: f64) -> Vec<Layer> {
    let mut layers = vec![Layer {
        end: length(rng, 0.5, 2.0),
        speed: 1.0,
        density: 1.0,
    }];
    for n in 1..count {
        let (end, speed) = (
            layers[n - 1].end + length(rng, 0.05, 1.5),
            contrast(rng, 1.8),
        );
        let density = contrast(rng, most);
        layers.push(Layer {
            end,
            speed,
            density: pick(rng, &[1.0, density, density]),
        });
    }
    layers
}

/// Some sources and lists of frequencies, with receivers anywhere that the exact sums converge.
fn survey(rng: &mut Rng, scene: &Scene) -> Trial {
    let mut sources =
        Vec::from_iter((0..pick(rng, &[1, 1, 2, 5])).map(|_| place(rng, &scene.axes)));
    sources
        .iter_mut()
        .for_each(|source| source[0] = source[0].min(scene.layers[0].end * rng.f64()));
    let points = std::iter::repeat_with(|| place(rng, &scene.axes));
    let clear = points.filter(|point| {
        sources
            .iter()
            .all(|source| (source[0] - point[0]).abs() > 0.03)
    });
    let receivers = clear.take(6).collect();
    let medium = if rng.bool() {
        regions(scene)
    } else {
        formulas(scene, "x")
    };
    Trial {
        receivers,
        accuracy: accuracy(rng),
        ..trial(scene, medium, &sources, frequencies(rng))
    }
}

/// Waves run along the beds, perhaps under a free surface.
fn section(rng: &mut Rng) -> Trial {
    let count = rng.usize(2..=4);
    let layers = beds(rng, count, 2.5);
    let top = pick(rng, &[Side::Dirichlet, Side::Absorbing]);
    let axes = vec![
        Axis {
            length: layers[count - 1].end,
            sides: [top, Side::Absorbing],
        },
        Axis {
            length: length(rng, 3.0, 10.0),
            sides: OPEN,
        },
    ];
    survey(
        rng,
        &Scene {
            layers,
            ..uniform(axes, 0.0, Vec::new())
        },
    )
}

/// A ground, a lined duct or a room.
fn lined(rng: &mut Rng) -> Trial {
    let wall = Side::Impedance(impedance(rng));
    let (opposite, ends) = pick(
        rng,
        &[
            (Side::Absorbing, OPEN),
            (Side::Neumann, OPEN),
            (wall, OPEN),
            (Side::Neumann, [Side::Neumann; 2]),
        ],
    );
    let axes = vec![
        Axis {
            length: length(rng, 0.5, 3.0),
            sides: [wall, opposite],
        },
        Axis {
            length: length(rng, 2.0, if ends == OPEN { 10.0 } else { 4.0 }),
            sides: ends,
        },
    ];
    survey(rng, &uniform(axes, 0.0, Vec::new()))
}

/// A plane wave down a narrow duct, which is heard before and behind what lies in it.
fn plane_wave(rng: &mut Rng, mut layers: Vec<Layer>, medium: impl Fn(&Scene) -> String) -> Trial {
    let (front, back) = (layers[0].end, layers[layers.len() - 1].end);
    let end = (back + 1.5).floor();
    layers.push(Layer { end, ..layers[0] });
    let duct = Axis {
        length: 0.25,
        sides: [Side::Neumann; 2],
    };
    let scene = Scene {
        layers,
        ..uniform(
            vec![
                Axis {
                    length: end,
                    sides: OPEN,
                },
                duct,
            ],
            0.0,
            Vec::new(),
        )
    };
    let places = [front * rng.f64(), front * rng.f64(), back + 0.5 * rng.f64()];
    Trial {
        receivers: places.map(|x| vec![x, 0.1]).to_vec(),
        accuracy: accuracy(rng),
        ..trial(&scene, medium(&scene), &[Vec::new()], frequencies(rng))
    }
}

/// A faint ripple in the speed, near the wavenumber that reflects the wave of frequency 1.
fn grating(rng: &mut Rng) -> Trial {
    const LAYERS_A_RIPPLE: usize = 64;
    let (ripples, depth) = (rng.usize(4..40), between(rng, 0.002, 0.04));
    let period = pick(rng, &[0.5, 0.5, 0.51, 0.6]);
    let layer = |n: usize| {
        let [middle, end] = [n as f64 - 0.5, n as f64].map(|it| it / LAYERS_A_RIPPLE as f64);
        let speed = if n == 0 {
            1.0
        } else {
            1.0 + depth * (TAU * middle).sin()
        };
        Layer {
            end: 1.0 + period * end,
            speed,
            density: 1.0,
        }
    };
    let medium = format!(
        "medium = {{ equation = 'acoustic', speed = '1 + {depth}*sin(2*pi*clamp((x - 1)/{period}, 0, {ripples}))' }}"
    );
    plane_wave(
        rng,
        (0..=ripples * LAYERS_A_RIPPLE).map(layer).collect(),
        |_| medium.clone(),
    )
}

/// A scene that is turned about its source, which lies at the origin.
struct Turned(Scene, Complex64);

impl Exact for Turned {
    fn field(&self, point: &[f64]) -> Complex64 {
        let own = Complex64::new(point[0], point[1]) * self.1.conj();
        self.0.field(&[own.re + self.0.source[0], own.im])
    }

    fn around(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let steps = (0..8).map(|n| Complex64::from_polar(0.6, f64::from(n) * PI / 4.0));
        let points = steps.map(|step| step + Complex64::new(point[0], point[1]));
        let clear = points.filter(|it| (it * self.1.conj()).re.abs() > 0.3);
        clear.map(|it| vec![it.re, it.im]).collect()
    }
}

/// Beds at a slant. The layer does not continue them, so waves fade before they get there.
fn slanted(rng: &mut Rng) -> Trial {
    let count = rng.usize(2..=3);
    let mut layers = beds(rng, count, 2.5);
    // The scene starts at zero, and receivers lie on both sides of the source.
    layers.iter_mut().for_each(|layer| layer.end += 2.0);
    layers[count - 1].end = 9.0;
    let source = vec![layers[0].end - between(rng, 0.1, 0.5), 0.0];
    let axes = vec![
        Axis {
            length: 9.0,
            sides: OPEN
        };
        2
    ];
    let scene = Scene {
        layers,
        ..uniform(axes, 2.5, source)
    };
    let any = TAU * rng.f64();
    let turn = Complex64::cis(pick(rng, &[any, any, PI / 4.0, 0.05]));
    let across = format!("{} + {}*x + {}*y", scene.source[0], turn.re, turn.im);
    let receiver = |_| {
        turn * Complex64::new(
            pick(rng, &[-1.0, 1.0]) * between(rng, 0.2, 1.2),
            2.0 * rng.f64() - 1.0,
        )
    };
    Trial {
        receivers: (0..6).map(receiver).map(|it| vec![it.re, it.im]).collect(),
        keys: format!(
            "domain = {{ min = [-3, -3], max = [3, 3] }}\nboundary.all = 'absorbing'\n\
             source = [{{ kind = 'point', at = [0, 0] }}]\n{}",
            formulas(&scene, &across)
        ),
        frequencies: vec![1.0],
        accuracy: accuracy(rng),
        exact: vec![vec![Box::new(Turned(scene, turn))]],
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
fn surveys_along_beds() {
    assert_promises(8, section);
}

#[test]
fn grounds_ducts_and_rooms_with_impedance_walls() {
    assert_promises(10, lined);
}

#[test]
fn plane_waves_through_faint_and_dense_slabs() {
    assert_promises(12, |rng| {
        let (count, most) = (rng.usize(2..=4), pick(rng, &[2.5, 2.5, 300.0]));
        let layers = beds(rng, count, most);
        plane_wave(rng, layers, regions)
    });
}

#[test]
fn faint_gratings() {
    assert_promises(10, grating);
}

#[test]
fn slanted_beds() {
    assert_promises(8, slanted);
}

#[test]
fn a_wave_that_fades_fast_is_right_where_it_is_faint() {
    for damping in [8.0, 20.0, 50.0] {
        let scene = uniform(
            vec![
                Axis {
                    length: 2.0,
                    sides: OPEN
                };
                2
            ],
            TAU * damping,
            vec![0.52, 0.97],
        );
        // The wave falls by these many factors of e on its way.
        let beyond = |fall: f64| vec![0.52 + fall / (TAU * f64::sqrt(damping / 2.0)), 0.97];
        let trial = Trial {
            receivers: [4.0, 8.0, 12.0].map(beyond).to_vec(),
            ..plain_trial(&scene)
        };
        let solution = solve_first(&mut try_solver(&trial.toml(), &[], "cpu").unwrap().0);
        for (found, point) in solution.receivers.iter().zip(&trial.receivers) {
            let error = (found / scene.field(point) - 1.0).norm();
            assert!(error < 2e-2, "{error} at {point:?}, for {damping}");
        }
    }
}
