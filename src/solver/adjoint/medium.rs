//! Another medium, or other amplitudes, on the device that is open.

use std::sync::Arc;

use ndarray::ArrayD;
use num_complex::Complex64;

use super::request::Request;
use crate::design::{Designer, is_automatic};
use crate::error::{Result, refuse};
use crate::grid::Design;
use crate::problem::{Problem, Scalar};
use crate::solver::context::{Context, Stage};
use crate::solver::verify::Hold;
use crate::solver::verify::advice::advise;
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

    /// Says that gradients will be taken. One by samples holds echoes, of twice the wave's wavenumber,
    /// so an automatic grid that is not yet in use is chosen anew to carry them. The calls for
    /// gradients and [`Self::set_medium`] do so themselves; it is needed only before other calls.
    ///
    /// # Errors
    /// It fails [as any work may](Solver#errors).
    pub fn expect_gradients(&mut self) -> Result<()> {
        let problem = &self.context.problem;
        let is_sampled = |key: &&str| shape(problem, key).is_some_and(|shape| !shape.is_empty());
        if self.context.designer.serves_gradients || !problem.gradient_keys().iter().any(is_sampled)
        {
            return Ok(());
        }
        Arc::make_mut(&mut self.context.designer).serves_gradients = true;
        let Context {
            problem,
            designer,
            options,
            ..
        } = &self.context;
        if self.verification.is_free() {
            let design = designer.first(problem)?;
            if design != self.main.design {
                return self.keeping_frequency(|solver| solver.move_to(design));
            }
        }
        let lost = designer
            .errors(problem, &self.main.design, problem.highest_omega())
            .gradient;
        if lost > problem.grid.accuracy {
            let remedy = match is_automatic(problem) {
                true => "take the gradient, or call `expect_gradients`, before anything else",
                false => "use a finer grid, or leave its size to grid.accuracy",
            };
            options.warn(format!(
                "this grid loses {lost:.1e} of the echoes that make up a gradient, above grid.accuracy = {}: {remedy}",
                problem.grid.accuracy
            ));
        }
        Ok(())
    }

    /// Gives keys of `[medium]` new values of the same shape; a number has no axes.
    ///
    /// The grid stays, with its absorbing layer and the rules that average the medium on it, so the
    /// receivers are a smooth function of these values. The selected frequency stays too. Modes are
    /// found anew, and the error is not measured again.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) for values of another shape or out of range, and
    /// otherwise [as any work may](Solver#errors).
    pub fn set_medium(&mut self, values: &[(&str, ArrayD<f64>)]) -> Result<()> {
        let mut problem = self.changed(values)?;
        for (key, _) in values {
            if shape(&problem, key) != shape(&self.context.problem, key) {
                refuse!(
                    "medium.{key}: on a held grid the new values must have the shape of the old; choose the grid anew"
                );
            }
        }
        self.expect_gradients()?;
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
        designer.filter_has_failed = self.context.designer.filter_has_failed;
        self.restart(problem, designer, design)?;
        self.verification.is_on = false;
        self.verification.hold(Hold::InUse);
        Ok(())
    }

    /// The same for values of any shape, on the grid that a new solver would choose for them.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) for values out of range, and
    /// otherwise [as any work may](Solver#errors).
    pub fn set_medium_and_grid(&mut self, values: &[(&str, ArrayD<f64>)]) -> Result<()> {
        let mut problem = self.changed(values)?;
        problem.release();
        let designer = self.designer_of(&problem)?;
        let design = designer.first(&problem)?;
        self.restart(problem, designer, design)?;
        advise(&self.main, &self.context);
        Ok(())
    }

    /// Gives the sources other [amplitudes](Problem::amplitudes). The grid stays.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) for another count, or a value that is not finite.
    pub fn set_amplitudes(&mut self, amplitudes: &[Option<Complex64>]) -> Result<()> {
        Arc::make_mut(&mut self.context.problem).set_amplitudes(amplitudes)?;
        // Recordings of the old ones no longer serve.
        self.context.designer = Arc::new(Designer::clone(&self.context.designer));
        self.verification.measurements.forget_answers();
        Ok(())
    }

    fn changed(&self, values: &[(&str, ArrayD<f64>)]) -> Result<Problem> {
        let mut problem = Problem::clone(&self.context.problem);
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
        let mut designer = self
            .context
            .timed(Stage::Setup, || Designer::new(problem))?;
        designer.serves_gradients = self.context.designer.serves_gradients;
        Ok(designer)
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
