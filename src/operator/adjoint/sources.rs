//! How a source and the receivers themselves depend on the medium, and on the amplitudes.

use num_complex::Complex64;

use super::{Correlation, Parts, STEP, value};
use crate::average::adjoint::changes_a;
use crate::error::Result;
use crate::grid::{Place, dot, indices, shifted};
use crate::operator::Probe;
use crate::operator::forcing::{Face, Spot, driven_nodes, wavenumber};
use crate::problem::{
    Equation, Point, Problem, Scalar, Source, SourceShape, SourceTerm, Transducer,
};

/// The step of differences by a place.
const CELLS: f64 = 1e-4;

/// What is known of one source.
pub(crate) struct Shot<'a> {
    pub source: &'a Source,
    pub field: &'a Parts,
    /// λ.
    pub adjoint: &'a Parts,
    pub probes: &'a [Probe],
    pub receivers: &'a [Complex64],
    /// g.
    pub weights: &'a [Complex64],
}

impl Shot<'_> {
    fn of_terms(&self, terms: impl IntoIterator<Item = SourceTerm>) -> Source {
        Source {
            origin: self.source.origin.clone(),
            terms: terms.into_iter().collect(),
        }
    }
}

impl Correlation<'_> {
    /// For each of the source's amplitudes, the derivatives by its real and imaginary parts.
    pub fn by_amplitudes(&self, shot: &Shot) -> Result<Vec<Complex64>> {
        let of_group = |terms: &[SourceTerm]| {
            let unit = shot.of_terms(terms.iter().map(SourceTerm::with_unit_amplitude));
            let amplitude =
                terms[0].amplitude_at(self.omega) / unit.terms[0].amplitude_at(self.omega);
            let response = if terms.len() == shot.source.terms.len() && amplitude.norm().is_normal()
            {
                let terms = shot.weights.iter().zip(shot.receivers);
                terms.map(|(g, value)| g.conj() * value).sum::<Complex64>() / amplitude
            } else {
                let mut response = [self.response(shot, &unit)?];
                self.operator.team().add_up_complex(&mut response);
                response[0]
            };
            Ok(response.conj())
        };
        shot.source.amplitudes().map(of_group).collect()
    }

    /// This rank's term of ḡ times what the receivers would hear of `source`.
    fn response(&self, shot: &Shot, source: &Source) -> Result<Complex64> {
        let (real, imag) = (self.operator).forcing(self.problem, self.grid, source, self.omega)?;
        let against = |part: &Vec<f64>| -> Complex64 {
            let loaded = part.iter().enumerate().filter(|(_, load)| **load != 0.0);
            loaded
                .map(|(entry, load)| load * self.operator.mass[entry] * value(shot.adjoint, entry))
                .sum()
        };
        let on_grid = against(&real) + Complex64::I * imag.iter().map(against).sum::<Complex64>();
        Ok(on_grid + self.near_response(self.problem, shot, source)?)
    }

    /// The part of that which does not come through the grid. It is the leader's.
    fn near_response(&self, problem: &Problem, shot: &Shot, source: &Source) -> Result<Complex64> {
        if !self.operator.team().leads() {
            return Ok(Complex64::ZERO);
        }
        // Another medium must not move the source's place.
        let places = [self.problem, problem].map(|problem| match source.terms[0].shape {
            SourceShape::Point { at } | SourceShape::Gaussian { at, .. } => {
                self.operator.probe(problem, self.grid, at)
            }
            _ => None,
        });
        let nudge = match places {
            [Some(Probe::At(own)), Some(Probe::At(other))] => [0, 1, 2].map(|k| own[k] - other[k]),
            _ => [0.0; 3],
        };
        let terms = (self.operator).near_field_from(
            problem,
            self.grid,
            (source, nudge),
            self.omega,
            shot.probes,
        )?;
        let weighted = |(receiver, term): (usize, Complex64)| shot.weights[receiver].conj() * term;
        Ok(terms.into_iter().map(weighted).sum())
    }

    /// By receiver, the slopes of its share of that part, as the source's place or its own moves.
    fn near_slopes(&self, shot: &Shot, source: &Source, moves_source: bool) -> Result<Vec<Place>> {
        let mut slopes = vec![[0.0; 3]; shot.probes.len()];
        if !changes_a(self.problem, self.wanted) || !self.operator.team().leads() {
            return Ok(slopes);
        }
        for (axis, step) in (0..self.grid.dim).flat_map(|axis| [(axis, -CELLS), (axis, CELLS)]) {
            let [own, others] = if moves_source {
                [step, 0.0]
            } else {
                [0.0, step]
            };
            let moved = |probe: &Probe| match *probe {
                Probe::At(place) => Probe::At(shifted(place, axis, others)),
                _ => probe.clone(),
            };
            let (source, probes) = (
                (source, shifted([0.0; 3], axis, own)),
                Vec::from_iter(shot.probes.iter().map(moved)),
            );
            for (n, term) in self.operator.near_field_from(
                self.problem,
                self.grid,
                source,
                self.omega,
                &probes,
            )? {
                slopes[n][axis] += (shot.weights[n].conj() * term).re / (2.0 * step);
            }
        }
        Ok(slopes)
    }

    pub(super) fn add_source_and_receivers(&mut self, shot: &Shot) -> Result<()> {
        let near = self.near_slopes(shot, shot.source, false)?;
        for (n, (&at, probe)) in self.problem.receivers.iter().zip(shot.probes).enumerate() {
            self.add_weights(at, probe, shot.weights[n].conj(), shot.field, near[n]);
        }
        for term in &shot.source.terms {
            let amplitude = term.amplitude_at(self.omega);
            match &term.shape {
                SourceShape::Transducer(transducer) => {
                    self.add_face(shot, transducer, amplitude)?
                }
                &SourceShape::Plane { direction } => self.add_plane(shot, direction, amplitude)?,
                SourceShape::Wall { parts, is_pressure } => {
                    self.add_vibration(shot, parts, *is_pressure, amplitude)
                }
                _ => {
                    if let Some(spot) =
                        Spot::of(term, shot.source, self.grid, self.sampler, self.omega)?
                    {
                        self.add_spot(shot, term, &spot)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// A transducer's strength follows the medium on its face.
    fn add_face(
        &mut self,
        shot: &Shot,
        transducer: &Transducer,
        pressure: Complex64,
    ) -> Result<()> {
        let (problem, grid, omega) = (self.problem, self.grid, self.omega);
        let face = Face::new(transducer, grid, &shot.source.origin)?;
        for element in face.elements() {
            let point = face.medium_point(&element);
            let values = self.sampler.values_in(grid, point);
            let load =
                |values| pressure * element.area * Face::strength(&problem.medium, values, omega);
            let probe =
                (self.operator.probe(problem, grid, element.at)).expect("it was solved for");
            let lambda = self.operator.read(grid, &probe, shot.adjoint);
            self.add_point(point, |values| lambda * load(values));
            self.add_weights(element.at, &probe, load(values), shot.adjoint, [0.0; 3]);
        }
        Ok(())
    }

    /// A plane wave's load is K times the wave, on the layer's rows. The wave itself is held.
    fn add_plane(&mut self, shot: &Shot, direction: Point, amplitude: Complex64) -> Result<()> {
        let (patch, layout) = (&self.grid.patches[0], self.operator.layouts[0]);
        let k = wavenumber(
            self.problem,
            self.grid,
            direction,
            &shot.source.origin,
            self.omega,
        )?;
        let mut wave = [0, 1].map(|_| vec![0.0; self.operator.mass.len()]);
        let mut in_layer = vec![vec![0.0; self.operator.mass.len()]; shot.adjoint.len()];
        for index in indices(self.grid.held(patch.all())).filter(|&index| patch.is_unknown(index)) {
            let phase = Complex64::I * k * dot(direction, patch.position(index));
            let (entry, value) = (layout.entry(index), -amplitude * phase.exp());
            (wave[0][entry], wave[1][entry]) = (value.re, value.im);
        }
        for entry in
            driven_nodes(self.problem, self.grid, patch, direction).map(|index| layout.entry(index))
        {
            let parts = in_layer.iter_mut().zip(shot.adjoint);
            parts.for_each(|(part, lambda)| part[entry] = lambda[entry]);
        }
        self.add_fields(&wave, &in_layer)
    }

    /// A point's weights follow the resistance around it. `near` are the slopes of its near field.
    fn add_weights(
        &mut self,
        at: Point,
        probe: &Probe,
        factor: Complex64,
        field: &Parts,
        near: Place,
    ) {
        match probe {
            _ if !changes_a(self.problem, self.wanted) => {}
            Probe::Beyond(_) => unreachable!("gradients refuse receivers outside"),
            &Probe::At(place) => self.add_kink(at, place, factor, field, near),
            // Beside a wall, the weights are the same in any medium.
            Probe::Entries(_)
                if self
                    .grid
                    .locate(0, at)
                    .is_some_and(|it| self.grid.cut_near(it).is_some()) => {}
            Probe::Entries(_) => self.add_corners(at, factor, field),
        }
    }

    /// Near a mild jump the point is read at another place.
    fn add_kink(&mut self, at: Point, place: Place, factor: Complex64, field: &Parts, near: Place) {
        let (problem, grid, operator) = (self.problem, self.grid, self.operator);
        let Some(kink) = operator.kink(problem, grid, at) else {
            return;
        };
        let by_shift = |axis: usize| {
            let read = |step| operator.read(grid, &Probe::At(shifted(place, axis, step)), field);
            (factor * (read(CELLS) - read(-CELLS))).re / (2.0 * CELLS) + near[axis]
        };
        for (point, by_resistance) in kink.pull_back(by_shift) {
            let [speed, ..] = self.sampler.values_in(grid, point);
            let by_value = match problem.medium.equation {
                Equation::Divergence => [-2.0 * by_resistance / speed.powi(3), 0.0, 0.0],
                Equation::Acoustic => [0.0, by_resistance, 0.0],
            };
            self.sums.points.push((point, by_value));
        }
    }

    /// Beside a strong contrast, it is shared among the corners of its cell.
    fn add_corners(&mut self, at: Point, factor: Complex64, field: &Parts) {
        let place = self.grid.locate(0, at).expect("it has a probe");
        let nodes = self.grid.patches[0].without_layer();
        let by_corner = std::array::from_fn(|corner| {
            let node = [0, 1, 2].map(|k| match k < self.grid.dim {
                true => {
                    (place[k] as usize).clamp(nodes[k].start, nodes[k].end - 2) + (corner >> k & 1)
                }
                false => 0,
            });
            (factor
                * self
                    .operator
                    .own_value(field, self.operator.layouts[0].entry(node)))
            .re
        });
        self.sums.corners.push((place, by_corner));
    }

    /// The near field is that of the medium at the source, which also sets a default width.
    fn add_spot(&mut self, shot: &Shot, term: &SourceTerm, spot: &Spot) -> Result<()> {
        let (problem, at) = (self.problem, spot.at);
        let widened = |factor: f64| {
            let mut term = term.clone();
            if let SourceShape::Gaussian { width, .. } = &mut term.shape {
                *width = spot.width.map(|width| factor * width);
            }
            shot.of_terms([term])
        };
        let (source, medium) = (widened(1.0), &problem.medium);
        let values = self.sampler.values_in(self.grid, at);
        let mut by_value = [0.0; 3];
        let near = self.near_response(problem, shot, &source)?;
        for n in (0..3).filter(|&n| self.wanted[n] && near != Complex64::ZERO) {
            let step = STEP * medium.natural_sizes(values)[n];
            let mut changed = problem.clone();
            let medium = &mut changed.medium;
            *[&mut medium.speed, &mut medium.density, &mut medium.damping][n] =
                Scalar::Constant(values[n] + step);
            by_value[n] = (self.near_response(&changed, shot, &source)? - near).re / step;
        }
        match term.shape {
            SourceShape::Gaussian { width: None, .. } if self.wanted[0] => {
                let change =
                    self.response(shot, &widened(1.0 + STEP))? - self.response(shot, &source)?;
                by_value[0] += change.re / (STEP * values[0]);
            }
            SourceShape::Point { .. } => {
                let probe = self
                    .operator
                    .probe(problem, self.grid, at)
                    .expect("it is inside");
                let slopes = self.near_slopes(shot, &source, true)?;
                let near = [0, 1, 2].map(|axis| slopes.iter().map(|it| it[axis]).sum());
                self.add_weights(at, &probe, spot.amplitude, shot.adjoint, near);
            }
            _ => {}
        }
        self.sums.points.push((at, by_value));
        Ok(())
    }
}
