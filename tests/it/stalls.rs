//! A stall changes the iteration for the rest of its frequency, says so, and ends with it.

use std::sync::{Arc, Mutex};

use wh_gpu::Solver;

use crate::library::*;

/// A solver whose first frequency is all but resonant, and whose second is not.
fn near_resonance(settings: &[&str]) -> (Solver, Arc<Mutex<String>>) {
    let mut finder = solver(CURVED, &[], "cpu");
    finder.find_modes().unwrap();
    let lambda = finder
        .frequency_report()
        .deflation
        .unwrap()
        .eigenfrequencies[6];
    let omegas = format!("omega=[{}, 9.0]", lambda * (1.0 + 1e-8));
    try_solver(CURVED, &[settings, &[&omegas]].concat(), "cpu").unwrap()
}

#[test]
fn modes_found_after_a_stall_are_announced_once() {
    let (mut solver, warnings) = near_resonance(&[
        "deflation.modes=auto",
        "solver.tolerance=1e-3",
        "solver.periods=3",
    ]);
    assert_eq!(solver.plan().modes, [0, 0]);
    let first = solve_first(&mut solver);
    let later = solve_first(&mut solver);
    assert!(error_against_direct(&solver, &first, 0) < 1e-2);
    assert!(later.report.wave_solves < first.report.wave_solves);
    assert!(solver.frequency_report().deflation.is_some());
    assert_eq!(warnings.lock().unwrap().matches("nearest modes").count(), 1);

    solver.select_frequency(1).unwrap();
    assert!(solve_first(&mut solver).report.converged);
    assert!(solver.frequency_report().deflation.is_none());
}

#[test]
fn a_switch_to_the_augmented_method_is_announced_once() {
    let (mut solver, warnings) =
        near_resonance(&["deflation.compress=1e-4", "solver.tolerance=1e-6"]);
    let method = |solver: &Solver| solver.frequency_report().deflation.unwrap().method;
    solver.prepare().unwrap();
    assert_eq!(method(&solver), "direct");
    solver.solve_sources(&[0, 0]).unwrap();
    assert_eq!(method(&solver), "augmented");
    assert_eq!(
        warnings.lock().unwrap().matches("augmented method").count(),
        1
    );

    solver.select_frequency(1).unwrap();
    assert!(solve_first(&mut solver).report.converged);
    assert_eq!(method(&solver), "direct");
}
