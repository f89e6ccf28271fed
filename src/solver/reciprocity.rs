//! Solves from the receivers where they are fewer than the sources: a receiver hears of a point what
//! that point would hear of it.

use std::sync::{Arc, Weak};

use ndarray::{Array1, Array2};
use num_complex::Complex64;

use super::results::Solution;
use super::solving::OnGrid;
use super::verify::MOST_ALONE;
use super::{Context, Solver, in_pool};
use crate::design::Designer;
use crate::error::Result;
use crate::grid::Design;
use crate::operator::Probe;
use crate::problem::{Point, Problem, Source, SourceShape, SourceTerm};
use crate::report::SolveReport;

/// What the sources' points hear of each receiver.
pub(super) struct Reciprocal {
    /// By receiver and point.
    values: Array2<Complex64>,
    /// Each source's first point.
    starts: Vec<usize>,
    worst: SolveReport,
    /// These tell the frequency, the medium and the grid from any other.
    omega: f64,
    designer: Weak<Designer>,
    design: Design,
}

/// Those of all sources in turn; None if some source is not made of points.
fn points(problem: &Problem) -> Option<Vec<Point>> {
    let terms = problem.sources.iter().flat_map(|source| &source.terms);
    let place = |term: &SourceTerm| match term.shape {
        SourceShape::Point { at } => Some(at),
        _ => None,
    };
    terms.map(place).collect()
}

/// Whether it saves work. A stated tolerance is one on each source's own residual.
pub(super) fn pays(problem: &Problem, design: &Design) -> bool {
    let wanted = &problem.output;
    let needs_fields = wanted.solution
        || wanted.vtk
        || wanted.nifti
        || wanted.intensity
        || wanted.heat
        || problem.measures_fields();
    !needs_fields
        && design.scheme.is_fitted()
        && problem.solver.tolerance.is_none()
        && problem.key_beyond().is_none()
        && problem.sources.len() > MOST_ALONE
        && (1..problem.sources.len() - 1).contains(&problem.receivers.len())
        && points(problem).is_some()
}

impl OnGrid {
    /// The sources' points stand in for the receivers, so that the tolerance suits the faintest of them.
    fn hear_receivers(&mut self, context: &Context) -> Result<Reciprocal> {
        let (problem, grid) = (&context.problem, &self.discretisation.grid);
        let probe = |at| self.discretisation.operator.probe(problem, grid, at);
        let probes = points(problem).and_then(|it| it.into_iter().map(probe).collect());
        let probes: Vec<Probe> = probes.expect("the sources are points in the domain");
        let own = std::mem::replace(&mut self.probes, probes);
        let heard = self.solve_each_receiver(context);
        self.probes = own;
        heard
    }

    fn solve_each_receiver(&mut self, context: &Context) -> Result<Reciprocal> {
        let problem = &context.problem;
        let speakers =
            Vec::from_iter(problem.receivers.iter().enumerate().map(|(n, &at)| Source {
                origin: format!("receiver {n}"),
                terms: vec![SourceTerm::point(at, Complex64::ONE)],
            }));
        let mut values = Array2::zeros([speakers.len(), self.probes.len()]);
        let mut reports = Vec::new();
        for batch in speakers.chunks(self.frequency.settings.batch) {
            let batch = Vec::from_iter(batch);
            let mut answers =
                self.solve_from_receivers(context, self.forcings(context, &batch)?)?;
            self.add_near_fields(context, &batch, &mut answers)?;
            for answer in answers {
                values.row_mut(reports.len()).assign(&answer.receivers);
                reports.push(answer.report);
            }
        }
        let worst = reports
            .into_iter()
            .max_by(|a, b| (b.converged.cmp(&a.converged)).then(a.residual.total_cmp(&b.residual)));
        let starts = problem.sources.iter().scan(0, |next, source| {
            Some(std::mem::replace(next, *next + source.terms.len()))
        });
        Ok(Reciprocal {
            values,
            starts: starts.collect(),
            worst: SolveReport {
                from_receivers: true,
                ..worst.expect("there are receivers")
            },
            omega: self.frequency.omega(),
            designer: Arc::downgrade(&context.designer),
            design: self.design,
        })
    }
}

impl Reciprocal {
    fn solution(&self, problem: &Problem, source: usize) -> Solution {
        let mut receivers = Array1::zeros(problem.receivers.len());
        for (point, term) in (self.starts[source]..).zip(&problem.sources[source].terms) {
            receivers.scaled_add(term.amplitude_at(self.omega), &self.values.column(point));
        }
        problem.blank_others(source, &mut receivers, f64::NAN);
        Solution::bare(receivers, self.worst.clone())
    }
}

impl Solver {
    /// As [`Self::solve_sources`], for a caller that needs no fields. Where
    /// [`Plan::from_receivers`](crate::Plan::from_receivers) holds and the frequency is in no
    /// [band](Self::band), the solutions have none: one solve a receiver then answers all sources,
    /// in this call and later ones.
    ///
    /// # Errors
    /// As for [`Self::solve_sources`].
    pub fn solve_for_receivers(&mut self, sources: &[usize]) -> Result<Vec<Solution>> {
        self.begin_solving(sources)?;
        if !self.plan.from_receivers || self.sweep.enter(&self.context, &self.main) {
            return self.solve_sources(sources);
        }
        self.pulse_grid = None;
        let is_current = |it: &Reciprocal| {
            (it.omega, it.design) == (self.main.frequency.omega(), self.main.design)
                && it.designer.ptr_eq(&Arc::downgrade(&self.context.designer))
        };
        let heard = match self.reciprocal.take().filter(is_current) {
            Some(heard) => heard,
            None => in_pool(|| {
                self.main.prepare(&self.context)?;
                // With no sources of its own, this measures the grid's error on the sum of all.
                self.measured_answers(&[])?;
                self.main.hear_receivers(&self.context)
            })?,
        };
        let heard = self.reciprocal.insert(heard);
        let solution = |&source: &usize| heard.solution(&self.context.problem, source);
        Ok(sources.iter().map(solution).collect())
    }
}
