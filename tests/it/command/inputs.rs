//! What the command makes of the files and names that people bring.

use std::fs;

use super::{BOX, Sandbox};

#[test]
fn check_prints_the_ranges_of_the_medium() {
    let medium = "medium = { equation = 'acoustic', speed = '1 + y', density.file = 'rho.txt' }";
    let sandbox = Sandbox::new(&format!("{BOX}{medium}"));
    fs::write(sandbox.path("rho.txt"), "2 3 2\n2 2 2.5\n").unwrap();
    let plan = sandbox.expect(0, "check p.toml --device cpu").stdout;
    assert!(
        plan.contains("speed 1 to 2.3, density 2 to 3, damping 0\n"),
        "{plan}"
    );
}
