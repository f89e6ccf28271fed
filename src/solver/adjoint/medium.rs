//! Another medium on the device that is open.

use std::sync::Arc;

use ndarray::ArrayD;

use super::request::Request;
use crate::design::{Designer, is_automatic};
use crate::error::{Result, refuse};
use crate::grid::Design;
use crate::problem::{Problem, Scalar};
use crate::solver::context::Stage;
use crate::solver::verify::Verification;
use crate::solver::{Solver, discretise, in_pool};

/// A held grid may be expected to miss the accuracy by this factor before that is said.
const OUTGROWN: f64 = 2.0;

fn shape<'a>(problem: &'a Problem, key: &str) -> Option<&'a [usize]> {
    match problem.stated(key)? {
        Scalar::Samples(samples) => Some(samples.shape()),
        Scalar::Constant(_) => Some(&[]),
        _ => None,
    }
}

impl Solver {
    /// The problem, with the medium as it stands.
    pub fn problem(&self) -> &Problem {
        &self.context.problem
    }

    /// Gives keys of `[medium]` new values of the same shape; a number has no axes.
    ///
    /// The grid stays, with its absorbing layer and the rules that average the medium on it, so the
    /// receivers are a smooth function of these values. The selected frequency stays too. Modes are
    /// found anew, and the error is not measured again.
    pub fn set_medium(&mut self, values: &[(&str, ArrayD<f64>)]) -> Result<()> {
        let mut problem = self.changed(values)?;
        for (key, _) in values {
            if shape(&problem, key) != shape(&self.context.problem, key) {
                refuse!(
                    "medium.{key}: on a held grid the new values must have the shape of the old; choose the grid anew"
                );
            }
        }
        self.verify()?;
        let (before, design) = (&self.context.problem, self.main.design);
        if problem.held.is_none() {
            problem.held = Some(Arc::new(Request::of_samples(before).stirred(before)?));
        }
        let mut designer = self.designer_of(&problem)?;
        let error = designer
            .errors(&problem, &design, problem.highest_omega())
            .total();
        if is_automatic(&problem) && error > OUTGROWN * problem.grid.accuracy {
            self.context.options.warn("the medium has outgrown the held grid, which may miss grid.accuracy; choose the grid anew, or state a finer grid.spacing");
        }
        // These choose the rule of averaging.
        designer.terrain.mass_contrast = self.context.designer.terrain.mass_contrast;
        designer.terrain.density_contrast = self.context.designer.terrain.density_contrast;
        self.restart(problem, designer, design)?;
        self.verification = Verification::Done(None);
        Ok(())
    }

    /// The same for values of any shape, on the grid that a new solver would choose for them.
    pub fn set_medium_and_grid(&mut self, values: &[(&str, ArrayD<f64>)]) -> Result<()> {
        let mut problem = self.changed(values)?;
        problem.release();
        let designer = self.designer_of(&problem)?;
        let design = designer.first(&problem)?;
        self.restart(problem, designer, design)?;
        self.main.advise(&self.context);
        Ok(())
    }

    fn changed(&self, values: &[(&str, ArrayD<f64>)]) -> Result<Problem> {
        let mut problem = self.context.problem.clone();
        for (key, values) in values {
            if problem.stated(key).is_none() {
                refuse!("medium.{key} is no quantity of this problem");
            }
            problem = problem.with_values(key, values.clone())?;
        }
        // Stored modes are those of the old medium.
        problem.deflation.basis = None;
        Ok(problem)
    }

    fn designer_of(&self, problem: &Problem) -> Result<Designer> {
        self.context.timed(Stage::Setup, || Designer::new(problem))
    }

    /// The solver stays as it was if this fails.
    fn restart(&mut self, problem: Problem, designer: Designer, design: Design) -> Result<()> {
        let omega = self.main.frequency.omega();
        // Its memory is free before the new grid needs any.
        self.main.frequency.iteration = None;
        let context = self.context.with_problem(problem, designer);
        *self = in_pool(|| {
            let discretisation = context.timed(Stage::Setup, || {
                discretise(&context.problem, &context.designer, &design)
            })?;
            let mut solver = Self::on_grid(context, design, discretisation)?;
            solver.main.select_frequency(&solver.context, omega)?;
            Ok::<_, crate::Error>(solver)
        })?;
        Ok(())
    }
}
