//! Finds arrays' phases by time reversal: each element sends back what it hears from the focus.

use std::sync::Arc;

use ndarray::Array2;
use num_complex::Complex64;
use rayon::prelude::*;

use super::Solver;
use super::discretisation::Discretisation;
use crate::error::{Error, Result};
use crate::problem::{Source, SourceShape, SourceTerm};

impl Solver {
    /// Finds the phases of the arrays with `focus_by = "time-reversal"`, by one solve for each array
    /// and frequency, unless that is done. Solving does so when needed. They are then in
    /// [`Problem::focusing`](crate::Problem::focusing) of [`Self::problem`], and stay.
    ///
    /// # Errors
    /// [`Error::NotConverged`] if such a solve fails.
    pub fn focus_arrays(&mut self) -> Result<()> {
        if !self.context.problem.awaits_focusing() {
            return Ok(());
        }
        self.keeping_frequency(|Self { context, main, .. }| {
            let problem = context.problem.clone();
            let blank = |elements: usize| Array2::zeros([problem.omegas.len(), elements]);
            let mut all =
                Vec::from_iter(problem.focusing().iter().map(|it| blank(it.elements.len())));
            for (frequency, &omega) in problem.omegas.iter().enumerate() {
                main.select_frequency(context, omega)?;
                for (focusing, phases) in problem.focusing().iter().zip(&mut all) {
                    let array = &problem.sources[focusing.source];
                    let echo = Source {
                        origin: format!("{}.focus", array.origin),
                        terms: vec![SourceTerm::point(focusing.focus, Complex64::ONE)],
                    };
                    let answer = main.solve_sources(context, &[&echo])?.remove(0);
                    if let Some(cause) = answer.report.failure {
                        return Err(Error::NotConverged(format!(
                            "{} at {}: {cause}",
                            echo.origin,
                            problem.name_frequency(omega)
                        )));
                    }
                    let Discretisation { grid, operator, .. } = &main.discretisation;
                    let team = problem.team();
                    let hear = |term: &SourceTerm| {
                        let mut heard = operator.heard_by(
                            &problem,
                            grid,
                            (term, &array.origin),
                            &answer.parts,
                        )?;
                        if let (&SourceShape::Point { at }, true) = (&term.shape, team.leads()) {
                            let probe = Vec::from_iter(operator.probe(&problem, grid, at));
                            let near = operator.near_field(&problem, grid, &echo, omega, &probe)?;
                            heard += near.iter().map(|it| it.1).sum::<Complex64>();
                        }
                        Ok(heard)
                    };
                    let mut heard: Vec<_> =
                        array.terms.par_iter().map(hear).collect::<Result<_>>()?;
                    team.add_up_complex(&mut heard);
                    phases
                        .row_mut(frequency)
                        .assign(&ndarray::aview1(&heard).map(|it| -it.arg()));
                }
            }
            drop(problem);
            for (array, phases) in all.into_iter().enumerate() {
                Arc::make_mut(&mut context.problem).set_phases(array, phases);
            }
            Ok(())
        })
    }
}
