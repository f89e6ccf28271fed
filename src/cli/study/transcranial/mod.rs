//! Benchmarks 1 to 6 of Aubry et al., "Benchmark problems for transcranial ultrasound simulation",
//! JASA 152, 2022.

mod layered;

use wh_gpu::{Error, Result};

use super::lab::{Case, Lab};

const PRESSURE: f64 = 60e3;
const LENGTH: f64 = 0.12;
/// Curved layers are spheres about this point of the axis.
const CENTER: f64 = 0.105;

#[derive(Clone, Copy)]
struct Tissue {
    speed: f64,
    density: f64,
    /// In dB/cm.
    attenuation: f64,
}

const fn tissue(speed: f64, density: f64, attenuation: f64) -> Tissue {
    Tissue {
        speed,
        density,
        attenuation,
    }
}

const WATER: Tissue = tissue(1500.0, 1000.0, 0.0);
const CORTICAL: Tissue = tissue(2800.0, 1850.0, 4.0);
/// Where each layer starts on the axis.
const PLATE: &[(f64, Tissue)] = &[(0.030, CORTICAL), (0.0365, WATER)];
const HEAD: &[(f64, Tissue)] = &[
    (0.026, tissue(1610.0, 1090.0, 0.2)),
    (0.030, CORTICAL),
    (0.0315, tissue(2300.0, 1700.0, 8.0)),
    (0.0355, CORTICAL),
    (0.0365, tissue(1560.0, 1040.0, 0.3)),
];

struct Benchmark {
    water: Tissue,
    layers: &'static [(f64, Tissue)],
    is_curved: bool,
}

const fn benchmark(water: Tissue, layers: &'static [(f64, Tissue)], is_curved: bool) -> Benchmark {
    Benchmark {
        water,
        layers,
        is_curved,
    }
}

const BENCHMARKS: [Benchmark; 6] = [
    benchmark(WATER, &[], false),
    benchmark(tissue(1500.0, 1000.0, 1.0), &[], false),
    benchmark(WATER, PLATE, false),
    benchmark(WATER, HEAD, false),
    benchmark(WATER, PLATE, true),
    benchmark(WATER, HEAD, true),
];

/// It faces along x from the origin.
struct Transducer {
    kind: &'static str,
    diameter: f64,
    /// None for a flat one.
    focus: Option<f64>,
}

const TRANSDUCERS: [Transducer; 2] = [
    Transducer {
        kind: "bowl",
        diameter: 0.064,
        focus: Some(0.064),
    },
    Transducer {
        kind: "piston",
        diameter: 0.02,
        focus: None,
    },
];

impl Tissue {
    fn keys(self) -> String {
        let Self {
            speed,
            density,
            attenuation,
        } = self;
        format!("speed = {speed}, density = {density}, attenuation = {attenuation}")
    }
}

impl Benchmark {
    /// The peak is looked for past the skull, or past the piston's near field.
    fn search(&self) -> [f64; 2] {
        [if self.layers.is_empty() { 0.02 } else { 0.037 }, LENGTH]
    }

    fn case(&self, transducer: &Transducer, frequency: f64) -> Case {
        let Transducer {
            kind,
            diameter,
            focus,
        } = transducer;
        let aim = match focus {
            Some(focus) => format!("focus = [{focus}, 0, 0]"),
            None => "direction = [1, 0, 0]".into(),
        };
        let mut case = Case::new(include_str!("../../../../examples/transcranial.toml"))
            .with("frequency", frequency)
            .with("medium.attenuation", self.water.attenuation)
            .with("material", "")
            .with("region", "")
            .with("output.beam.x", format!("{:?}", self.search()))
            .with(
                "source",
                format!("{{ kind = '{kind}', at = [0, 0, 0], {aim}, diameter = {diameter}, pressure = {PRESSURE} }}"),
            );
        for (n, (start, tissue)) in self.layers.iter().enumerate() {
            let shape = match self.is_curved {
                true => format!(
                    "kind = 'sphere', center = [{CENTER}, 0, 0], radius = {}",
                    CENTER - start
                ),
                false => format!("kind = 'box', min = [{start}, -1, -1], max = [1, 1, 1]"),
            };
            case = case
                .with(
                    &format!("material[{n}]"),
                    format!("{{ name = '{n}', {} }}", tissue.keys()),
                )
                .with(
                    &format!("region[{n}]"),
                    format!("{{ material = '{n}', {shape} }}"),
                );
        }
        case
    }
}

pub fn transcranial(lab: &mut Lab) -> Result<()> {
    // At the quick frequency the piston is about a wavelength wide, and has no beam.
    let (frequency, transducers) = lab.sized((500e3, 2), (80e3, 1));
    for (number, benchmark) in (1..).zip(&BENCHMARKS) {
        for transducer in &TRANSDUCERS[..transducers] {
            let outcome = lab.solve(&benchmark.case(transducer, frequency))?;
            let name = format!("benchmark {number}, {}", transducer.kind);
            let Some(beam) = outcome.report.beam.filter(|_| outcome.report.converged) else {
                return Err(Error::NotConverged(format!("{name} did not converge")));
            };
            let known =
                (!benchmark.is_curved).then(|| layered::peak(benchmark, transducer, frequency));
            let mut note = |quantity: &str, ours: f64, known| {
                lab.compare(&format!("{name}: {quantity}"), ours, known)
            };
            note(
                "peak in kPa",
                beam.peak / 1e3,
                known.map(|peak| peak.pressure / 1e3),
            );
            note(
                "its place in mm",
                beam.at[0] * 1e3,
                known.map(|peak| peak.x * 1e3),
            );
            for (way, width) in ["length", "width"].into_iter().zip(&beam.widths_6db) {
                width.inspect(|width| note(&format!("-6 dB {way} in mm"), width * 1e3, None));
            }
            note("estimated error", outcome.estimated_error, None);
            note("seconds", outcome.seconds, None);
            lab.add_magnitude(
                &format!("{number}-{}", transducer.kind),
                &format!("|p| in Pa, {name}"),
                outcome.view,
            );
        }
    }
    Ok(())
}
